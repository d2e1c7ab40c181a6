-- Wireshark dissector for version 1 of alc_proto's standard profile, as printed by `alc dissector`.
-- Load it with -X lua_script:FILE, or put it in Wireshark's personal Lua plugins folder.
-- It uses no bit operators, which the Lua 5.2 of Wireshark 4.0 lacks.

local PORTS = "@PORTS@"
local LONG = 255 -- in place of a sender id or a width: the value follows, in more bytes
local CODINGS = { [0] = "copy", "xor", "prefix" }
local XOR = 1
local MAX_WINDOWS = { 16, 32, 64, 128, 256 } -- by the code in feedback; any other code grants nothing
local CHECKSUM_BYTES, NONCE_BYTES, SHORTEST_TAG = 4, 12, 4

local proto = Proto("alcproto", "ALC Application-Layer Coding")

local f = {
    version = ProtoField.uint8("alcproto.version", "Version", base.DEC, nil, 0xC0),
    feedback = ProtoField.bool("alcproto.feedback", "Feedback", 8, nil, 0x20),
    keyed = ProtoField.bool("alcproto.keyed", "Keyed", 8, nil, 0x10),
    periodic = ProtoField.bool("alcproto.periodic", "Periodic", 8, nil, 0x08),
    ack = ProtoField.bool("alcproto.ack", "ACK", 8, nil, 0x08),
    repair_only = ProtoField.bool("alcproto.repair_only", "Repair only", 8, nil, 0x04),
    coding = ProtoField.uint8("alcproto.coding", "Coding", base.DEC, CODINGS, 0x03),
    sender_id = ProtoField.uint32("alcproto.sender_id", "Sender id"),
    run_id = ProtoField.uint64("alcproto.run_id", "Run id", base.HEX),
    seq = ProtoField.uint32("alcproto.seq", "Sequence number"),
    ["repeat"] = ProtoField.uint8("alcproto.repeat", "Repeat"),
    repairs = ProtoField.uint8("alcproto.repairs", "Repair symbols"),
    span = ProtoField.uint8("alcproto.span", "Span (older live messages)"),
    window = ProtoField.uint16("alcproto.window", "Window"),
    width = ProtoField.uint16("alcproto.width", "Symbol width"),
    vector = ProtoField.bytes("alcproto.vector", "Coding vector"),
    covers = ProtoField.string("alcproto.covers", "Covers messages"),
    symbol = ProtoField.bytes("alcproto.symbol", "Repair symbol"),
    message = ProtoField.bytes("alcproto.message", "Message"),
    max_window = ProtoField.uint16("alcproto.max_window", "Max window (granted)"),
    room = ProtoField.uint32("alcproto.room", "Room (messages in flight granted)"),
    loss = ProtoField.uint8("alcproto.loss", "Loss level"),
    receiver_id = ProtoField.uint16("alcproto.receiver_id", "Receiver id"),
    missed = ProtoField.uint8("alcproto.missed", "Missed ticks"),
    pending = ProtoField.uint16("alcproto.pending", "Pending (u to seq)"),
    u = ProtoField.uint32("alcproto.u", "u (oldest missing message)"),
    beta = ProtoField.uint16("alcproto.beta", "Beta (missing messages)"),
    need = ProtoField.bytes("alcproto.need", "Need mask (u at bit 0)"),
    nonce = ProtoField.bytes("alcproto.nonce", "Nonce"),
    sealed = ProtoField.bytes("alcproto.sealed", "Encrypted body and tag"),
    checksum = ProtoField.uint32("alcproto.checksum", "CRC-32", base.HEX),
}
proto.fields = f

local function problem(name, text, group)
    return ProtoExpert.new("alcproto." .. name, text, group, expert.severity.ERROR)
end

local problems = {
    truncated = problem("truncated", "Truncated", expert.group.MALFORMED),
    malformed = problem("malformed", "Malformed", expert.group.MALFORMED),
    unknown_version = problem("unknown_version", "Not version 1 of the standard profile", expert.group.MALFORMED),
    bad_checksum = problem("bad_checksum", "Bad checksum", expert.group.CHECKSUM),
}
proto.experts = problems

local function bits(value, lowest, count)
    return math.floor(value / 2 ^ lowest) % math.floor(2 ^ count)
end

local function room_of(code)
    return code == 0 and 0 or (4 + code % 4) * math.floor(2 ^ math.floor(code / 4))
end

local bitwise = bit or bit32

local function crc32(bytes)
    local crc, polynomial = 0xFFFFFFFF, 0xEDB88320
    for at = 0, bytes:len() - 1 do
        crc = bitwise.bxor(crc, bytes:get_index(at))
        for _ = 1, 8 do
            crc = crc % 2 == 1 and bitwise.bxor(bitwise.rshift(crc, 1), polynomial) or bitwise.rshift(crc, 1)
        end
    end
    return bitwise.bnot(crc) % 2 ^ 32
end

-- A frame being read. Reading past its end raises `truncated`.
local Frame = {}
Frame.__index = Frame

function Frame:take(size)
    if self.at + size > self.stop then error(problems.truncated) end
    self.at = self.at + size
    return self.buffer(self.at - size, size)
end

function Frame:say(format, ...)
    self.info[#self.info + 1] = format:format(...)
end

function Frame:short_or_long(field, long_size)
    local range = self:take(1)
    if range:uint() == LONG then range = self:take(long_size) end
    self.tree:add(field, range)
    return range:uint()
end

-- What is left before the trailer, if anything.
function Frame:rest(field)
    local size = self.stop - self.at
    if size > 0 then self.tree:add(field, self:take(size)) end
    return size
end

function Frame:sealed()
    if self.stop - self.at < SHORTEST_TAG then error(problems.truncated) end
    self:rest(f.sealed)
    self:say("encrypted")
end

-- The run id and the sequence number. Returns the word whose low 12 bits are still to be read.
function Frame:number()
    local start = self.at
    local run = self:take(self.keyed and 9 or 4)
    local word = self:take(4)
    self.seq = bits(word:uint(), 12, 20)
    if self.keyed then -- 60 bits of run id, then 32 of sequence number
        self.tree:add(f.run_id, run, self.buffer(start, 8):uint64():rshift(4))
        self.seq = self.seq + self.buffer(start + 7, 2):uint() % 4096 * 1048576
    else
        self.tree:add(f.run_id, run, run:uint64())
    end
    self.tree:add(f.seq, word, self.seq)
    self:say("seq=%d", self.seq)
    return word
end

-- The sequence number of a message near this frame's, across a wrap.
function Frame:near(offset)
    return (self.seq + offset) % (self.keyed and 4294967296 or 1048576)
end

function Frame:covered(coding, vector, span)
    if coding == XOR then
        local members, bytes = {}, vector:bytes()
        for bit = 0, 8 * bytes:len() - 1 do
            if bits(bytes:get_index(bytes:len() - 1 - math.floor(bit / 8)), bit % 8, 1) == 1 then
                if bit > span then error(problems.malformed) end
                members[#members + 1] = ("%d"):format(self:near(bit - span))
            end
        end
        return table.concat(members, "+")
    end
    if vector:uint() > span then error(problems.malformed) end
    local newest = self:near(vector:uint() - span)
    return CODINGS[coding] == "copy" and ("%d"):format(newest) or ("%d..%d"):format(self:near(-span), newest)
end

function Frame:repairs(count, coding, span)
    local width = self:short_or_long(f.width, 2)
    for _ = 1, count do
        local vector = self:take(coding == XOR and math.floor(span / 8) + 1 or 1)
        local item = self.tree:add(f.vector, vector)
        local covered = self:covered(coding, vector, span)
        item:add(f.covers, vector, covered):set_generated()
        self:say("repair=%s", covered)
    end
    for _ = 1, width > 0 and count or 0 do
        self.tree:add(f.symbol, self:take(width))
    end
end

function Frame:packet(flags)
    local tree = self.tree
    local coding, repair_only = bits(flags:uint(), 0, 2), bits(flags:uint(), 2, 1) == 1
    for _, field in ipairs({ f.periodic, f.repair_only, f.coding }) do tree:add(field, flags) end
    self:say("%s sender=%d", repair_only and "Repairs" or "Message", self:short_or_long(f.sender_id, 4))
    local word = self:number()
    local count, span = bits(word:uint(), 8, 4), bits(word:uint(), 0, 8)
    tree:add(f.repairs, word, count)
    tree:add(f.span, word, span)
    local window = self:take(1)
    tree:add(f.window, window, window:uint() + 1)
    if repair_only then tree:add(f["repeat"], self:take(1)) end
    if not CODINGS[coding] or span > window:uint() then error(problems.malformed) end
    if self.keyed then return self:sealed() end
    if count > 0 then self:repairs(count, coding, span) end
    if not repair_only then
        self:say("len=%d", self:rest(f.message))
    elseif count == 0 or self.at < self.stop then
        error(problems.malformed)
    end
end

function Frame:feedback(flags)
    local tree = self.tree
    local max_window = MAX_WINDOWS[bits(flags:uint(), 0, 3)]
    tree:add(f.ack, flags)
    if max_window then tree:add(f.max_window, flags, max_window) end
    self:say("%s sender=%d", bits(flags:uint(), 3, 1) == 1 and "ACK" or "NACK", self:short_or_long(f.sender_id, 4))
    if self.keyed then
        tree:add(f.nonce, self:take(NONCE_BYTES))
        return self:sealed()
    end
    local word = self:number()
    tree:add(f.loss, word, bits(word:uint(), 8, 4))
    tree:add(f["repeat"], word, bits(word:uint(), 0, 8))
    tree:add(f.receiver_id, self:take(2))
    local report = self:take(4)
    local pending, beta = bits(report:uint(), 9, 9), bits(report:uint(), 0, 9)
    if max_window then tree:add(f.room, report, room_of(bits(report:uint(), 26, 6))) end
    tree:add(f.missed, report, bits(report:uint(), 18, 8))
    tree:add(f.pending, report, pending)
    tree:add(f.u, report, self:near(1 - pending)):set_generated()
    tree:add(f.beta, report, beta)
    self:say("u=%d beta=%d", self:near(1 - pending), beta)
    self:rest(f.need)
end

function Frame:read()
    local buffer, flags = self.buffer, self:take(1)
    self.tree:add(f.version, flags)
    if bits(flags:uint(), 6, 2) ~= 1 then error(problems.unknown_version) end
    self.tree:add(f.feedback, flags)
    self.tree:add(f.keyed, flags)
    self.keyed = bits(flags:uint(), 4, 1) == 1
    if not self.keyed then self.stop = math.min(self.stop, buffer:reported_len() - CHECKSUM_BYTES) end
    if bits(flags:uint(), 5, 1) == 1 then self:feedback(flags) else self:packet(flags) end
    if buffer:len() < buffer:reported_len() then error(problems.truncated) end -- by the capture's snap length
    if not self.keyed then
        local checksum = buffer(self.stop, CHECKSUM_BYTES)
        self.tree:add(f.checksum, checksum)
        if checksum:uint() ~= crc32(buffer:bytes(0, self.stop)) then error(problems.bad_checksum) end
    end
end

function proto.dissector(buffer, pinfo, root)
    local tree = root:add(proto, buffer())
    local frame = setmetatable({ buffer = buffer, tree = tree, at = 0, stop = buffer:len(), info = {} }, Frame)
    local ok, raised = pcall(frame.read, frame)
    for name, each in pairs(problems) do
        if not ok and rawequal(raised, each) then
            tree:add_proto_expert_info(each)
            frame:say("[%s]", name)
            ok = true
        end
    end
    if not ok then error(raised, 0) end
    pinfo.cols.protocol = "ALCPROTO"
    pinfo.cols.info = table.concat(frame.info, " ")
    return buffer:len()
end

proto.prefs.ports = Pref.range("UDP ports", PORTS, "The UDP ports to decode, as in 7400,7410-7419", 65535)

local udp = DissectorTable.get("udp.port")
udp:add(PORTS, proto)

function proto.prefs_changed()
    udp:set(proto.prefs.ports, proto)
end
