"""What the algorithms share: searches, constants, the estimate sequence, curvature memory."""
