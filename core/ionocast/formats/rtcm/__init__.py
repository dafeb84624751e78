"""RTCM 3: frames, observation messages as arrays, and the rarer messages through pyrtcm."""
