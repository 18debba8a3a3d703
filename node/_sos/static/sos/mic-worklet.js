// Runs on the browser's audio thread, and hands the microphone's samples to the page 20 ms at a time.

const SAMPLES = 960;

class Microphone extends AudioWorkletProcessor {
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
}

registerProcessor("microphone", Microphone);
// A page of the first release, left open through an upgrade, asks for it by this name.
registerProcessor("ear", class extends Microphone {});
