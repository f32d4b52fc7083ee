"""The expression language of documents. Text becomes tokens, a syntax tree, then a graph."""
