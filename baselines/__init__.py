"""The analytic policies that come with rmgym. They are found by name, through entry points."""
