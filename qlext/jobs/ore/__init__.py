"""The files of the Open Source Risk Engine (ORE): portfolios, netting sets, fixings and conventions."""
