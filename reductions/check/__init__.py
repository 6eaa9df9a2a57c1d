"""The checker: what a point and multipliers prove about a form. verdict.py alone sets a status."""
