"""What runs each sample: controller, trajectories, safety, the loop, recording and the service."""
