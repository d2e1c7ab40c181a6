// An ADR algorithm for ChirpStack v4, printed by `alc adr-plugin`.
//
// It chooses the data rate and the power as ChirpStack's default algorithm does, but always asks for
// one transmission of each frame. The default takes gaps in the frame counter as a reason to change
// NbTrans, and each change costs a downlink, although alc recovers the readings of those frames.
//
// List this file in `adr_plugins` under `[network]` in chirpstack.toml, restart ChirpStack, and choose
// the algorithm in the device profile.

const DECIBELS_PER_STEP = 3;
const FULL_HISTORY = 20; // ChirpStack remembers this many uplinks of a device.

// ADR uses only LoRa at 125 kHz. A plugin is not told which data rates those are, so they are listed
// here. `sf7` is the fastest on a region's standard channels, and `faster` are the optional SF6 and SF5.
// ISM2400 has no such rate, and there the default algorithm keeps to DR0.
const USUAL_RATES = { sf7: 5, faster: [12, 13] };
const REGIONAL_RATES = {
  US915: { sf7: 3, faster: [7, 8] },
  AU915: { sf7: 5, faster: [9, 10] },
  ISM2400: { sf7: 0, faster: [] },
};

export function id() {
  return "alc_one_copy";
}

export function name() {
  return "Default ADR with NbTrans 1 (alc)";
}

export function handle(request) {
  if (!request.adr) {
    // The device has turned ADR off, and any change would send it a command.
    return { dr: request.dr, txPowerIndex: request.txPowerIndex, nbTrans: request.nbTrans };
  }
  const fastest = fastestRate(request);
  const steps = spareSteps(request);
  let dr = Math.min(request.dr, fastest);
  let txPowerIndex = request.txPowerIndex; // A higher index means less power.

  if (steps > 0) {
    // Spare margin buys speed first, and what is left of it saves power.
    const forSpeed = Math.min(steps, fastest - dr);
    const powerToSave = Math.max(request.maxTxPowerIndex - txPowerIndex, 0);
    dr += forSpeed;
    txPowerIndex += Math.min(steps - forSpeed, powerToSave);
  } else if (steps < 0 && hasSettled(request)) {
    // A weak link only gets more power. The device lowers its own data rate when downlinks stop.
    txPowerIndex = Math.max(txPowerIndex + steps, 0);
  }
  return { dr, txPowerIndex, nbTrans: 1 };
}

// SF6 and SF5 are taken to be enabled only if the region's `max_dr` is one of them.
function fastestRate({ regionCommonName, maxDr }) {
  const { sf7, faster } = REGIONAL_RATES[regionCommonName] || USUAL_RATES;
  return faster.includes(maxDr) ? maxDr : Math.min(maxDr, sf7);
}

// This counts the whole steps by which the best recent SNR exceeds what the link needs. It is negative
// if the SNR falls short. ChirpStack computes in single precision, which matters at the edge of a step.
function spareSteps({ uplinkHistory, requiredSnrForDr, installationMargin }) {
  const best = Math.max(...uplinkHistory.map((uplink) => uplink.maxSnr));
  const margin = Math.fround(Math.fround(best - requiredSnrForDr) - installationMargin);
  return Math.trunc(Math.fround(margin / DECIBELS_PER_STEP));
}

// The power rises only after a full history at the present power, so that it does not swing.
function hasSettled({ uplinkHistory, txPowerIndex }) {
  return uplinkHistory.filter((uplink) => uplink.txPowerIndex === txPowerIndex).length === FULL_HISTORY;
}
