-- Wireshark dissector for alc_proto's version 1 (the standard profile) and version 2, as printed by `alc dissector`.
-- Load it with -X lua_script:FILE, or put it in Wireshark's personal Lua plugins folder.
-- It uses no bit operators, which the Lua 5.2 of Wireshark 4.0 lacks.

local PORTS = "@PORTS@"
local LONG = 255 -- in place of a sender id or a width: the value follows, in more bytes
local CODINGS = { [0] = "copy", "xor", "prefix" }
local XOR = 1
local MAX_WINDOWS = { 16, 32, 64, 128, 256 } -- by the code in feedback; any other code grants nothing
local CHECKSUM_BYTES, NONCE_BYTES, SHORTEST_TAG = 4, 12, 4

-- Version 2. A frame's type is its whole head if it is the connection's, and otherwise the head's low 3 bits.
local FRAME_TYPES = {
    [0] = "PING", "LANE", "SYMBOLS", "FEEDBACK", "CREDIT", [8] = "CHALLENGE", [16] = "RESPONSE", [24] = "CLOSE",
}
local REASONS = {
    [0] = "closed", "failed", "restarted", "timed_out", "replaced", "too_many_peers", "too_many_lanes",
    "message_too_large", "reassembly_full", "protocol_error", "out_of_numbers", "unfinished",
}
local ID_BYTES, TOKEN_BYTES, LONGEST_VARINT, WINDOW = 8, 8, 9, 256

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
    seq = ProtoField.uint64("alcproto.seq", "Sequence number"),
    ["repeat"] = ProtoField.uint32("alcproto.repeat", "Repeat"),
    repairs = ProtoField.uint8("alcproto.repairs", "Repair symbols"),
    span = ProtoField.uint8("alcproto.span", "Span (older live messages)"),
    window = ProtoField.uint16("alcproto.window", "Window"),
    width = ProtoField.uint32("alcproto.width", "Symbol width"),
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
    u = ProtoField.uint64("alcproto.u", "u (oldest missing message)"),
    beta = ProtoField.uint16("alcproto.beta", "Beta (missing messages)"),
    need = ProtoField.bytes("alcproto.need", "Need mask (u at bit 0)"),
    nonce = ProtoField.bytes("alcproto.nonce", "Nonce"),
    sealed = ProtoField.bytes("alcproto.sealed", "Encrypted body and tag"),
    checksum = ProtoField.uint32("alcproto.checksum", "CRC-32", base.HEX),

    -- Only in version 2.
    from_server = ProtoField.bool("alcproto.from_server", "From the server", 8, nil, 0x20),
    opening = ProtoField.bool("alcproto.opening", "Opening", 8, nil, 0x08),
    connection_id = ProtoField.uint64("alcproto.connection_id", "Connection id", base.HEX),
    packet_number = ProtoField.uint64("alcproto.packet_number", "Packet number"),
    answers = ProtoField.uint64("alcproto.answers", "Answers connection id", base.HEX),
    frame = ProtoField.uint8("alcproto.frame", "Frame", base.DEC, FRAME_TYPES),
    token = ProtoField.bytes("alcproto.token", "Token"),
    reason = ProtoField.uint8("alcproto.reason", "Reason", base.DEC, REASONS),
    lane = ProtoField.uint64("alcproto.lane", "Lane"),
    reliable = ProtoField.bool("alcproto.reliable", "Reliable", 8, nil, 0x01),
    ordered = ProtoField.bool("alcproto.ordered", "Ordered", 8, nil, 0x02),
    latest = ProtoField.bool("alcproto.latest", "Latest", 8, nil, 0x04),
    priority = ProtoField.int8("alcproto.priority", "Priority"),
    deadline_ms = ProtoField.uint64("alcproto.deadline_ms", "Deadline (ms)"),
    lane_name = ProtoField.string("alcproto.lane_name", "Lane name"),
    number = ProtoField.uint64("alcproto.number", "Symbol number"),
    wait_ms = ProtoField.uint64("alcproto.wait_ms", "Wait for earlier symbols (ms)"),
    length = ProtoField.uint32("alcproto.length", "Message length"),
    size = ProtoField.uint64("alcproto.size", "Length of the whole message"),
    position = ProtoField.uint64("alcproto.position", "Fragments before this one"),
    fragment = ProtoField.bytes("alcproto.fragment", "Fragment"),
    delay_ms = ProtoField.uint64("alcproto.delay_ms", "Feedback delay (ms)"),
    settled = ProtoField.uint64("alcproto.settled", "Settled (all symbols below)"),
    limit = ProtoField.uint64("alcproto.limit", "Credit limit"),
}
proto.fields = f

local function problem(name, text, group)
    return ProtoExpert.new("alcproto." .. name, text, group, expert.severity.ERROR)
end

local problems = {
    truncated = problem("truncated", "Truncated", expert.group.MALFORMED),
    malformed = problem("malformed", "Malformed", expert.group.MALFORMED),
    unknown_version = problem("unknown_version", "Neither the standard profile nor version 2", expert.group.MALFORMED),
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
    self.tree:add(f.seq, word, UInt64(self.seq))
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
    tree:add(f.u, report, UInt64(self:near(1 - pending))):set_generated()
    tree:add(f.beta, report, beta)
    self:say("u=%d beta=%d", self:near(1 - pending), beta)
    self:rest(f.need)
end

-- Version 2, in which a datagram holds any number of frames.

-- Returns a UInt64, since a Lua number holds only 53 bits, and its range. Shows it if it is given a field.
function Frame:varint(field)
    local start, value = self.at, UInt64(0)
    for index = 0, LONGEST_VARINT - 1 do
        local byte = self:take(1):uint()
        value = value + UInt64(byte % 128):lshift(7 * index)
        if byte < 128 then
            local range = self.buffer(start, index + 1)
            if field then self.tree:add(field, range, value) end
            return value, range
        end
    end
    error(problems.malformed)
end

-- The same as a Lua number, for a varint that must be below a limit.
function Frame:varint_below(limit, field)
    local value, range = self:varint()
    value = value:tonumber()
    if value >= limit then error(problems.malformed) end
    if field then self.tree:add(field, range, value) end
    return value, range
end

-- Shows so many bytes, unless they are none.
function Frame:bytes(field, size)
    if size > 0 then self.tree:add(field, self:take(size)) end
end

-- The varint that holds repeat * 16 and a field of 4 bits. Returns both.
function Frame:repeat_and(field)
    local counts, range = self:varint_below(2 ^ 36)
    self.tree:add(f["repeat"], range, bits(counts, 4, 32))
    self.tree:add(field, range, counts % 16)
    return bits(counts, 4, 32), counts % 16
end

-- A symbol that is not coded, up to `stop`: a bundle of messages, or a fragment of one.
function Frame:plain_symbol()
    local head, range = self:varint()
    local flags, seq = head:lower() % 4, head:rshift(2)
    self.tree:add(f.seq, range, seq)
    self:say("seq=%s", tostring(seq))
    if bits(flags, 1, 1) == 1 then self:varint(f.wait_ms) end
    if bits(flags, 0, 1) == 1 then
        self:varint(f.size)
        self:say("fragment=%s", tostring((self:varint(f.position))))
        return self:rest(f.fragment)
    end
    local count = 0
    while self.at < self.stop do
        self:bytes(f.message, (self:varint_below(2 ^ 32, f.length)))
        count = count + 1
    end
    self:say("messages=%d", count)
end

-- What follows the head, by the frame's type.
local bodies = {}

function bodies.PING() end

function bodies.CHALLENGE(self)
    self:bytes(f.token, TOKEN_BYTES)
end

bodies.RESPONSE = bodies.CHALLENGE

function bodies.CLOSE(self)
    local reason = self:take(1)
    self.tree:add(f.reason, reason)
    self:say("%s", REASONS[reason:uint()] or "failed")
end

function bodies.LANE(self)
    local flags = self:take(1)
    for _, field in ipairs({ f.reliable, f.ordered, f.latest }) do self.tree:add(field, flags) end
    self:bytes(f.priority, 1)
    self:varint(f.deadline_ms)
    local length = self:take(1):uint()
    if length == 0 then error(problems.malformed) end
    self.tree:add_packet_field(f.lane_name, self:take(length), ENC_UTF_8)
end

function bodies.SYMBOLS(self)
    local number = self:varint(f.number)
    local span = self:varint_below(math.min(WINDOW, number:tonumber() + 1), f.span)
    local repeated, count = self:repeat_and(f.repairs)
    self:say("number=%s", tostring(number))
    if count > 0 then
        local width, oldest = self:varint_below(2 ^ 32, f.width), number - span
        for _ = 1, count do
            local vector = self:take(1)
            local item = self.tree:add(f.vector, vector)
            if vector:uint() > span then error(problems.malformed) end
            local covered = ("%s..%s"):format(tostring(oldest), tostring(oldest + vector:uint()))
            item:add(f.covers, vector, covered):set_generated()
            self:say("repair=%s", covered)
        end
        for _ = 1, count do self:bytes(f.symbol, width) end
    elseif repeated > 0 then
        error(problems.malformed)
    end
    if repeated == 0 then
        local length, stop = self:varint():tonumber(), self.stop
        if self.at + length > stop then error(problems.truncated) end
        self.stop = self.at + length
        self:plain_symbol()
        self.stop = stop
    end
end

function bodies.FEEDBACK(self)
    local number = self:varint(f.number)
    self:repeat_and(f.loss)
    self:varint(f.delay_ms)
    self:varint(f.settled)
    local pending, range = self:varint_below(math.min(WINDOW, number:tonumber() + 1) + 1, f.pending)
    local u, beta = number + 1 - pending, 0
    self.tree:add(f.u, range, u):set_generated()
    if pending > 0 then
        beta = self:varint_below(pending + 1, f.beta)
        if beta == 0 then error(problems.malformed) end
        self:bytes(f.need, self:varint():tonumber())
    end
    self:say("u=%s beta=%d", tostring(u), beta)
end

function bodies.CREDIT(self)
    self:say("limit=%s", tostring((self:varint(f.limit))))
end

function Frame:typed_frame()
    local root, start = self.tree, self.at
    local head, range = self:varint()
    local kind = head:lower() % 8
    local code = kind == 0 and head:tonumber() or kind
    local name = FRAME_TYPES[code]
    if not name then error(problems.malformed) end
    self.tree = root:add(f.frame, range, code)
    self:say("| %s", name)
    if kind > 0 then
        self.tree:add(f.lane, range, head:rshift(3))
        self:say("lane=%s", tostring(head:rshift(3)))
    end
    bodies[name](self)
    self.tree:set_len(self.at - start)
    self.tree = root
end

function Frame:connection_packet(flags)
    local from_server, opening = bits(flags:uint(), 5, 1) == 1, bits(flags:uint(), 3, 1) == 1
    self.tree:add(f.opening, flags)
    self:say("%s=%d", from_server and "Server" or "Dialler", (self:varint_below(2 ^ 32, f.sender_id)))
    self:bytes(f.connection_id, ID_BYTES)
    local number = self:varint(f.packet_number)
    if number:tonumber() >= 2 ^ 39 then error(problems.malformed) end
    self:say(opening and "packet=%s opening" or "packet=%s", tostring(number))
    if from_server and opening then self:bytes(f.answers, ID_BYTES) end
    if self.keyed then return self:sealed() end
    while self.at < self.stop do self:typed_frame() end
end

-- Both versions.

function Frame:read()
    local buffer, flags = self.buffer, self:take(1)
    self.tree:add(f.version, flags)
    local is_connection = bits(flags:uint(), 6, 2) == 2 and bits(flags:uint(), 0, 3) == 0
    if not is_connection and bits(flags:uint(), 6, 2) ~= 1 then error(problems.unknown_version) end
    self.tree:add(is_connection and f.from_server or f.feedback, flags)
    self.tree:add(f.keyed, flags)
    self.keyed = bits(flags:uint(), 4, 1) == 1
    if not self.keyed then self.stop = math.min(self.stop, buffer:reported_len() - CHECKSUM_BYTES) end
    if is_connection then
        self:connection_packet(flags)
    elseif bits(flags:uint(), 5, 1) == 1 then
        self:feedback(flags)
    else
        self:packet(flags)
    end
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
