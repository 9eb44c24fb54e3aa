"""What people read: CSV files, the workbook, the web pages and their charts."""
