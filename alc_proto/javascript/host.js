// Calls a payload codec as a network server does. This runs before the codec, and its answers are JSON.

globalThis.console = { log() {}, debug() {}, info() {}, warn() {}, error() {} };

// The value of this script is a function that takes the name of an action, and its arguments as JSON.
(function () {
  const DEEPEST = 32;
  const RealDate = Date;
  const { parse, stringify } = JSON;

  // The codec's entry point, in the form of decodeUplink.
  function entryPoint() {
    if (typeof decodeUplink === "function") return decodeUplink;
    if (typeof Decoder === "function") return (input) => ({ data: Decoder(input.bytes, input.fPort) });
    if (typeof Decode === "function") {
      return (input) => ({ data: Decode(input.fPort, input.bytes, input.variables) }); // ChirpStack v3
    }
  }

  function texts(list) {
    return [].concat(list || []).map((each) => (typeof each === "object" ? toJson(each) : String(each)));
  }

  // As on the servers, undefined becomes null. So do NaN and the infinities.
  // A BigInt becomes a number, or its digits if that would round it.
  function toJson(result) {
    const depths = new Map();
    return stringify(result, function (key, value) {
      if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
      if (typeof value === "object") {
        const depth = (depths.get(this) || 0) + 1;
        if (depth > DEEPEST) throw "its result is nested more than " + DEEPEST + " deep";
        depths.set(value, depth);
      }
      return value ?? null;
    });
  }

  // A server decodes a reading as it arrives, so codecs take the current time for the reading's.
  function stopClockAt(milliseconds) {
    RealDate.now = () => milliseconds;
    globalThis.Date = new Proxy(RealDate, {
      construct: (_, given, kind) => Reflect.construct(RealDate, given.length ? given : [milliseconds], kind),
      apply: () => new RealDate(milliseconds).toString(),
    });
  }

  const actions = {
    check() {
      return entryPoint() ? "{}" : stringify({ error: "it defines neither decodeUplink nor Decoder" });
    },

    decode(bytes, fPort, milliseconds) {
      stopClockAt(milliseconds);
      // ChirpStack's events do not carry a device's variables, so the caller is told which were wanted.
      const wanted = new Set();
      const variables = new Proxy({}, {
        get(empty, name) {
          if (typeof name === "string" && !(name in empty) && name !== "toJSON") wanted.add(name);
          return empty[name];
        },
      });
      const result = entryPoint()({ bytes, fPort, recvTime: new RealDate(milliseconds), variables }) || {};
      const errors = texts(result.errors);
      if (errors.length) return stringify({ error: "it returned errors: " + errors.join(", ") });
      return toJson({ values: result.data, warnings: texts(result.warnings), variables: [...wanted] });
    },
  };
  return (action, request) => actions[action](...parse(request));
})();
