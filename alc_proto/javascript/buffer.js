// The part of Node's Buffer that payload codecs use. ChirpStack gives codecs a Buffer, and The Things Stack does not.

globalThis.Buffer = (function () {
  const BASE64 = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
  const codesOf = (text) => text.split("").map((character) => character.charCodeAt(0));
  const textOf = (codes) => Array.from(codes, (code) => String.fromCharCode(code)).join("");
  const digitsOf = (bytes, radix, width) => Array.from(bytes, (byte) => byte.toString(radix).padStart(width, "0"));

  // One well-formed character of UTF-8 beyond ASCII, or else a stray byte.
  const SEQUENCE = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g;

  function characterOf(sequence) {
    try {
      return decodeURIComponent(escape(sequence));
    } catch (error) {
      return "\ufffd".repeat(sequence.length);
    }
  }

  const ENCODINGS = {
    ascii: { parse: codesOf, format: (bytes) => textOf(Array.from(bytes, (byte) => byte & 0x7f)) },
    binary: { parse: codesOf, format: textOf },
    latin1: { parse: codesOf, format: textOf },
    utf8: {
      parse: (text) => codesOf(unescape(encodeURIComponent(text.toWellFormed()))),
      format: (bytes) => textOf(bytes).replace(SEQUENCE, characterOf),
    },
    hex: {
      parse: (text) => (text.match(/[0-9a-f]{2}/giy) || []).map((pair) => parseInt(pair, 16)),
      format: (bytes) => digitsOf(bytes, 16, 2).join(""),
    },
    base64: {
      parse(text) {
        const digits = text.replace(/-/g, "+").replace(/_/g, "/").match(/[A-Za-z0-9+/]/g) || [];
        const bits = digitsOf(digits.map((digit) => BASE64.indexOf(digit)), 2, 6).join("");
        return (bits.match(/.{8}/g) || []).map((byte) => parseInt(byte, 2));
      },
      format(bytes) {
        const bits = digitsOf(bytes, 2, 8).join("");
        const text = bits.replace(/.{1,6}/g, (digit) => BASE64[parseInt(digit.padEnd(6, "0"), 2)]);
        return text.padEnd(4 * Math.ceil(text.length / 4), "=");
      },
    },
  };

  function encodingOf(name) {
    const encoding = ENCODINGS[(name || "utf8").toLowerCase().replace("-", "")];
    if (!encoding) throw new TypeError("Unknown encoding: " + name);
    return encoding;
  }

  // Node's Buffer can be called without `new`, so this class stands behind a function.
  class Bytes extends Uint8Array {
    toString(encoding, start, end) {
      return encodingOf(encoding).format(this.subarray(start, end));
    }
    toJSON() {
      return { type: "Buffer", data: Array.from(this) };
    }
    slice(start, end) {
      return this.subarray(start, end);
    }
    equals(other) {
      return this.length === other.length && this.every((byte, index) => byte === other[index]);
    }
    copy(target, at = 0, start = 0, end = this.length) {
      const part = this.subarray(start, Math.min(end, start + target.length - at));
      target.set(part, at);
      return part.length;
    }
  }

  // Defines a method, such as readUInt16BE, under both of Node's spellings.
  function define(name, method) {
    Bytes.prototype[name] = Bytes.prototype[name.replace("UInt", "Uint")] = method;
  }

  const viewOf = (bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

  function defineNumber(name, type, size, isLittleEndian) {
    define("read" + name, function (at = 0) {
      return viewOf(this)["get" + type](at, isLittleEndian);
    });
    define("write" + name, function (value, at = 0) {
      viewOf(this)["set" + type](at, value, isLittleEndian);
      return at + size;
    });
  }

  defineNumber("Int8", "Int8", 1);
  defineNumber("UInt8", "Uint8", 1);
  for (const [order, isLittleEndian] of [["BE", false], ["LE", true]]) {
    defineNumber("Int16" + order, "Int16", 2, isLittleEndian);
    defineNumber("UInt16" + order, "Uint16", 2, isLittleEndian);
    defineNumber("Int32" + order, "Int32", 4, isLittleEndian);
    defineNumber("UInt32" + order, "Uint32", 4, isLittleEndian);
    defineNumber("BigInt64" + order, "BigInt64", 8, isLittleEndian);
    defineNumber("BigUInt64" + order, "BigUint64", 8, isLittleEndian);
    defineNumber("Float" + order, "Float32", 4, isLittleEndian);
    defineNumber("Double" + order, "Float64", 8, isLittleEndian);
    define("readUInt" + order, function (at, size) {
      let value = 0;
      for (let index = 0; index < size; index++) {
        value = 256 * value + this.readUInt8(at + (isLittleEndian ? size - 1 - index : index));
      }
      return value;
    });
    define("readInt" + order, function (at, size) {
      const value = this["readUInt" + order](at, size);
      return value < 256 ** size / 2 ? value : value - 256 ** size;
    });
  }

  function Buffer(value, encodingOrOffset, length) {
    return new Bytes(typeof value === "string" ? encodingOf(encodingOrOffset).parse(value) : value, encodingOrOffset, length);
  }
  Buffer.prototype = Bytes.prototype;
  Buffer.from = Buffer;
  Buffer.alloc = Buffer.allocUnsafe = (size, fill = 0) => new Bytes(size).fill(fill);
  Buffer.byteLength = (value, encoding) => Buffer(value, encoding).length;
  Buffer.concat = (parts) => new Bytes(parts.flatMap((part) => Array.from(part)));
  Buffer.isBuffer = (value) => value instanceof Bytes;
  return Buffer;
})();
