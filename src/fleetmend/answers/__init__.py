"""What the verbs return. An answer prints, plots and saves itself."""
