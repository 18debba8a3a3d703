// Runs on the browser's audio thread, and hands the microphone's samples to the page 20 ms at a time.

const SAMPLES = 960;

registerProcessor("microphone", class extends AudioWorkletProcessor {
  block = new Float32Array(SAMPLES);
  filled = 0;

  process([[samples = []]]) {
    for (const sample of samples) {
      this.block[this.filled++] = sample;
      if (this.filled < SAMPLES) continue;
      this.port.postMessage(this.block);
      this.filled = 0;
    }
    return true;
  }
});
