"""`swaywatch inventory`: the links topic as a spreadsheet, and the links that are missing from it."""
