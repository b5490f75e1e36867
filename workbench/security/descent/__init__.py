"""SCOPF by cuts: for generators that respond, outages of generators, and violations that have a price."""
