"""What both modes steer with: a situation, the plan's QP, and the tracker that follows the plan."""
