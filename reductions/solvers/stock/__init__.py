"""HiGHS and Clarabel, with rows added as they are violated."""
