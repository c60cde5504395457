"""What the verbs return, with prediction, intervals and summaries written once for all."""
