"""The open channels of a lead: their widths, their basis and their labels."""
