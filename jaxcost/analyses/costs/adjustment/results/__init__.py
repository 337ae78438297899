"""What a comparison shows on request: its balance, its subgroups and its categories of cost."""
