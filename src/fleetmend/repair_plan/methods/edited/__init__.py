"""An edited model, solved by the best route that its edits allow."""
