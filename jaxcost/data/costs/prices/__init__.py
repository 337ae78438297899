"""What the columns of a table cost: amounts of money, or resources at unit costs."""
