"""Excel workbooks: their sheets, merged cells and currency formats."""
