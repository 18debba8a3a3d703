// What browsers have that TypeScript's own description of them lacks.

interface Navigator {
  /** Only Safari has it. */
  audioSession?: { type: string };
}

interface OpusEncoderConfig {
  application?: "voip" | "audio" | "lowdelay";
}

// These two exist only on the audio thread.
declare class AudioWorkletProcessor {
  readonly port: MessagePort;
}
declare function registerProcessor(name: string, processor: new () => AudioWorkletProcessor): void;
