// Sound in and out as packets of Opus, 20 ms each, in base64. The browser's own codec does the work.

export const PACKET_MS = 20;

const FORMAT = { codec: "opus", sampleRate: 48_000, numberOfChannels: 1 };
const FLOOR_DB = -96;
const LEAD_SECONDS = 0.15;
// Those filters take out all that is not speech, which may be all that there is to hear.
const UNFILTERED = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };

export const capable = () => "AudioDecoder" in window && "AudioEncoder" in window;

/** Calls `heard(packet, level)` until the function that it resolves to is called. Throws if it may not. */
export async function record(heard, failed) {
  const stream = await navigator.mediaDevices.getUserMedia({ audio: UNFILTERED });
  const release = () => stream.getTracks().forEach((track) => track.stop());
  try {
    const audio = new AudioContext({ sampleRate: FORMAT.sampleRate }), levels = [];
    const output = (chunk) => {
      const bytes = new Uint8Array(chunk.byteLength);
      chunk.copyTo(bytes);
      heard(btoa(String.fromCharCode(...bytes)), levels.shift() ?? FLOOR_DB);
    };
    const encoder = new AudioEncoder({ output, error: failed });
    encoder.configure({ ...FORMAT, bitrate: 24_000, bitrateMode: "constant", opus: { application: "audio", frameDuration: PACKET_MS * 1000 } });
    await audio.audioWorklet.addModule("/sos/mic-worklet.js");
    const microphone = new AudioWorkletNode(audio, "microphone", { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" });
    let count = 0;
    microphone.port.onmessage = ({ data }) => {
      if (encoder.state !== "configured") return;
      const power = data.reduce((sum, sample) => sum + sample * sample, 0) / data.length;
      levels.push(Math.max(FLOOR_DB, Math.round(10 * Math.log10(power))));
      const timestamp = count++ * PACKET_MS * 1000;
      encoder.encode(new AudioData({ ...FORMAT, format: "f32", numberOfFrames: data.length, timestamp, data }));
    };
    audio.createMediaStreamSource(stream).connect(microphone);
    stream.getAudioTracks()[0].onended = failed;
    return async () => {
      release();
      microphone.port.onmessage = null;
      audio.close();
      await encoder.flush().then(() => encoder.close(), () => {});
    };
  } catch (error) {
    release();
    throw error;
  }
}

/** Plays packets one after another. It must be made during a touch. */
export class Speaker {
  audio = new AudioContext({ sampleRate: FORMAT.sampleRate });
  until = 0;
  count = 0;

  /** Seconds of sound that are queued and not yet heard. */
  get ahead() {
    return Math.max(0, this.until - this.audio.currentTime);
  }

  async decode(packets) {
    // A damaged packet closes the decoder, and must cost no more than its own frame.
    if (this.decoder?.state !== "configured") {
      const output = (data) => {
        const samples = new Float32Array(data.numberOfFrames);
        data.copyTo(samples, { planeIndex: 0, format: "f32-planar" });
        data.close();
        this.schedule(samples);
      };
      this.decoder = new AudioDecoder({ output, error() {} });
      this.decoder.configure(FORMAT);
    }
    for (const packet of packets) {
      const data = Uint8Array.from(atob(packet), (letter) => letter.charCodeAt(0));
      this.decoder.decode(new EncodedAudioChunk({ type: "key", timestamp: this.count++ * PACKET_MS * 1000, data }));
    }
    // Not `flush`, which would reset the codec and click between frames.
    while (this.decoder.state === "configured" && this.decoder.decodeQueueSize) {
      await new Promise((resolve) => setTimeout(resolve, 1));
    }
  }

  schedule(samples) {
    if (this.audio.state === "closed" || !samples.length) return;
    const buffer = this.audio.createBuffer(1, samples.length, FORMAT.sampleRate);
    buffer.copyToChannel(samples, 0);
    const source = new AudioBufferSourceNode(this.audio, { buffer });
    source.connect(this.audio.destination);
    if (!this.ahead) this.until = Math.round((this.audio.currentTime + LEAD_SECONDS) * 50) / 50;
    source.start(this.until);
    this.until += buffer.duration;
  }

  close() {
    if (this.audio.state !== "closed") this.audio.close();
    if (this.decoder?.state === "configured") this.decoder.close();
  }
}
