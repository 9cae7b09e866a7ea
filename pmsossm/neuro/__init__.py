"""What knows of spikes and membranes: roles, scores, spike measures, and predictions."""
