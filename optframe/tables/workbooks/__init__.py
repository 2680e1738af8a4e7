"""Reads workbooks: .xlsx, .xlsm, .xlsb, .xls and .ods.

fastexcel gives the cells' values. It does not say which cells are shown as percentages, hold an error or
hold a formula that was never calculated, so one small scanner for each format finds those.
"""
