"""A sound card as the audio source and the digitizer, through PortAudio."""
