// The frame around a user's codec. wrapper.py fills in the three names in capitals, and drops indented comments.
// The codec is the body of a function of its own, so that neither side sees the other's names.

// alc wrap-codec: start of the wrapper. Your own codec is further down, and you can edit it there.
var { decodeUplink, normalizeUplink, encodeDownlink, decodeDownlink, Encoder } = (function (ports, codec) {
  // Each parser returns the reading and its port, where port 0 means that the frame has no reading.
  // It returns nothing for a payload that is not ours.

  // As parse_frame in wire/records.py.
  function parseRecords(bytes) {
    let end = bytes.length - 7;
    if (end < 0 || check(bytes.slice(0, -2)) !== (bytes[end + 5] << 8 | bytes[end + 6])) return;
    const fPort = bytes[end], isExtended = bytes[end + 3] & 4;
    if (isExtended) end = readingLength(bytes, end);
    if (end === 0 || (end > 0 && fPort)) return { bytes: bytes.slice(0, end), fPort };
  }

  function check(bytes) {
    let crc = -1;
    for (const byte of [..."alc records 1 up"].map((c) => c.charCodeAt(0)).concat(...bytes)) {
      crc ^= byte;
      for (let bit = 0; bit < 8; bit++) crc = crc >>> 1 ^ (crc & 1 ? 0xedb88320 : 0);
    }
    return ~crc & 0xffff;
  }

  // Walks back from the trailer at `end`, and returns -1 unless the parts of the extended frame fit together.
  // A frame that is too short leaves `end` below 0, or `length` undefined, and so fails the comparisons.
  function readingLength(bytes, end) {
    end -= 4;
    const length = bytes[end], window = bytes[end + 1], flags = bytes[end + 2];
    const repairs = flags & 0x20 ? bytes[--end] : -1;
    if (flags & 0x80) {
      end -= 5;
      if (bytes[end] > 0x3f || bytes[end + 3] !== 0xa1 || bytes[end + 4] !== 0xc3) return -1;
    }
    const repairsAt = repairs < 0 ? length : end - 4 * repairs;
    if (!(length <= repairsAt && repairsAt <= end) || (end - repairsAt) % 4) return -1;
    if (repairsAt < end && !window) return -1;
    for (let at = length; at < repairsAt; ) {
      const room = repairsAt - at - 9;
      const left = ((bytes[at + 7] & 0x3f) << 4 | bytes[at + 8] >> 4) - 4 * bytes[at + 4];
      if (room < 0 || left < 0 || !(bytes[at] | bytes[at + 1]) || (room < left && room % 4)) return -1;
      at += 9 + left;
    }
    return length;
  }

  // As Compact.parse_packet in wire/compact.py, without a key. The packet's length gives the number of repairs.
  function parseCompact(bytes, fPort, { size, window, xor }) {
    const bits = [...bytes].map((byte) => (256 + byte).toString(2).slice(1)).join("");
    const width = Math.max(32 - Math.clz32(window - 1), 4), vector = xor ? window : width;
    const messages = bits[1] === "0" ? 1 : 0, vectorsAt = 8 + width * (3 - messages);
    const span = parseInt(bits.substr(8 + width, width), 2);
    if (bits[0] !== "0" || span >= window) return;
    for (let repairs = 0; repairs <= 15; repairs++) {
      const at = vectorsAt + repairs * vector, symbols = repairs + messages;
      if (symbols && Math.ceil(at / 8) + symbols * size === bytes.length) {
        return { bytes: bytes.slice(-size), fPort: messages ? fPort : 0 };
      }
      // There must be another repair, and the oldest message in it must be live.
      const next = bits.substr(at, vector);
      if ((xor ? window - 1 - next.indexOf("1") : parseInt(next, 2)) > span) return;
    }
  }

  // These are called as plain functions, as the servers call them, so that `this` stays the same.
  const { decodeUplink, normalizeUplink, Decoder, Decode } = codec;

  function decode(input) {
    if (decodeUplink) return decodeUplink(input);
    if (Decoder) return { data: Decoder(input.bytes, input.fPort) };
    return { data: Decode(input.fPort, input.bytes, input.variables) };
  }

  // ChirpStack reports an error unless `data` is an object. The Things Stack hands that object on to
  // normalizeUplink, which it never calls after a Decoder.
  const noValues = {};
  const normalize = (input) => (input.data === noValues ? {} : normalizeUplink(input));
  return {
    ...codec,
    normalizeUplink: decodeUplink && normalizeUplink && normalize,
    decodeUplink(input) {
      const { bytes, fPort } = input, port = ports[fPort];
      const reading = port && (port === "records" ? parseRecords(bytes) : parseCompact(bytes, fPort, port));
      if (!reading) return decode(input);
      return reading.fPort ? decode({ ...input, ...reading }) : { data: noValues };
    },
  };
})(PORTS, function () {
// alc wrap-codec: start of your codec
CODEC
// alc wrap-codec: end of your codec
;GLOBALS
return {
  // A bundled codec may put its entry points on globalThis, which a module's own names hide.
  decodeUplink: typeof decodeUplink === "function" ? decodeUplink : globalThis.decodeUplink,
  normalizeUplink: typeof normalizeUplink === "function" ? normalizeUplink : globalThis.normalizeUplink,
  encodeDownlink: typeof encodeDownlink === "function" ? encodeDownlink : globalThis.encodeDownlink,
  decodeDownlink: typeof decodeDownlink === "function" ? decodeDownlink : globalThis.decodeDownlink,
  Encoder: typeof Encoder === "function" ? Encoder : globalThis.Encoder,
  Decoder: typeof Decoder === "function" && Decoder,
  Decode: typeof Decode === "function" && Decode,
};
}.call(this));
// alc wrap-codec: end of the wrapper
