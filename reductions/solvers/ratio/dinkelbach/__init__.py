"""Exact densest subgraphs, by Dinkelbach's steps and minimum cuts."""
