// The Lua scripts that read and write a list. They define the stored layout, which
// docs/plugin/bans.md describes and every later release must open. Each touches a bounded number of
// entries, so none blocks Redis for long, and each answers only in strings, whatever the client's
// reply options.

/** The most entries that one script writes, or asks a scan for. */
export const BATCH_SIZE = 500

/** The braces put all of a list's keys in one hash slot of a Cluster. */
export function keysOf(key: string): string[] {
  return ['entries', 'meta', 'log'].map((part) => `{${key}}:${part}`)
}

/** Checks the layout before anything is written, and deletes some expired entries. */
const OPEN = `
local entries, meta, log = KEYS[1], KEYS[2], KEYS[3]
local function text(number) return string.format('%.0f', number) end

-- Redis does not say which command a script was refused.
local function call(command, ...)
  local reply = redis.pcall(command, ...)
  if type(reply) == 'table' and reply.err then
    error({ err = reply.err .. ' (calling ' .. command .. ')' })
  end
  return reply
end

local function wrongType(key, expected)
  local found = call('TYPE', key).ok
  if found == 'none' or found == expected then return nil end
  return redis.error_reply('WRONGTYPE ' .. key .. ' is a ' .. found .. ', not a ' .. expected)
end

local mistake = wrongType(meta, 'hash')
if mistake then return mistake end
local state = call('HMGET', meta, 'layout', 'epoch', 'revision', 'size')
if state[1] and state[1] ~= '1' then
  return redis.error_reply('LAYOUT the list has layout version ' .. state[1] ..
    ', and this release of fastify-client-ip reads only version 1')
end
mistake = wrongType(entries, 'zset') or wrongType(log, 'list')
if mistake then return mistake end
local epoch, revision, size = state[2] or '', tonumber(state[3]) or 0, tonumber(state[4]) or 0

local time = call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local expired = call('ZCOUNT', entries, '-inf', text(now))
local hasMoreToDelete = false
if expired > 0 then
  -- A Redis that refuses writes can still be read, so the expired entries then stay for later.
  local reply = redis.pcall('ZREMRANGEBYRANK', entries, 0, math.min(expired, 2000) - 1)
  if type(reply) == 'number' then
    expired, size = expired - reply, size - reply
    hasMoreToDelete = expired > 0
    if epoch ~= '' then call('HSET', meta, 'size', text(size)) end
  elseif type(reply) == 'table' and string.find(reply.err, 'READONLY') then
    -- This server is no longer the primary, and the caller must look for the new one.
    return reply
  end
end

-- Redis gives a score as a string, and Dragonfly as a number. A missing member ended long ago.
local function expiryOf(range)
  local score = call('ZSCORE', entries, range)
  if score == 'inf' then return math.huge end
  return score and tonumber(score) or 0
end

local scores = {}
local function report(range)
  scores[#scores + 1] = range
  scores[#scores + 1] = text(expiryOf(range))
end
`

/** ARGV: the channel, a random stamp, 'remove' or 'inf' or a ttl, the limit, then the ranges. */
const WRITE = `${OPEN}
local channel, stamp, action, limit = ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4])
local ranges = { unpack(ARGV, 5) }

local removed = 0
if action == 'remove' then
  for _, range in ipairs(ranges) do
    if expiryOf(range) > now then removed = removed + 1 end
    size = size - call('ZREM', entries, range)
  end
else
  local expiry = action == 'inf' and math.huge or now + tonumber(action)
  local added, members = 0, {}
  for _, range in ipairs(ranges) do
    local score = expiryOf(range)
    if score <= now then added = added + 1 end
    if score < expiry then
      members[#members + 1] = text(expiry)
      members[#members + 1] = range
    end
  end
  if added > 0 and call('ZCARD', entries) - expired + added > limit then
    return { 'full', text(now), {}, '0' }
  end
  if #members > 0 then size = size + call('ZADD', entries, unpack(members)) end
end

if epoch == '' then epoch = stamp end
call('HSET', meta, 'layout', '1', 'epoch', epoch,
  'revision', text(revision + 1), 'size', text(size))
call('RPUSH', log, stamp .. ' ' .. table.concat(ranges, ' '))
call('LTRIM', log, -1000, -1)
-- The change is stored by now, so a refused notification must not make it look failed.
redis.pcall('PUBLISH', channel, text(revision + 1))
for _, range in ipairs(ranges) do report(range) end
return { 'stored', text(now), scores, text(removed) }
`

/** ARGV: the reader's revision and its stamp, and the cursor of its scan, or ''. */
const READ = `${OPEN}
local position, stamp, cursor = tonumber(ARGV[1]), ARGV[2], ARGV[3]
local function stampAt(wanted)
  if wanted == 0 then return '' end
  return string.match(call('LINDEX', log, wanted - revision - 1) or '', '^%S*')
end

local progress = 'current'
local isInLog = position >= 0 and position <= revision
  and revision - position <= call('LLEN', log)
if not isInLog or stampAt(position) ~= stamp then
  progress, position = 'lost', revision
end

while position < revision and #scores < 2 * ${BATCH_SIZE} do
  position = position + 1
  local record = call('LINDEX', log, position - revision - 1)
  for range in string.gmatch(record, ' (%S+)') do report(range) end
end
if position < revision then progress = 'behind' end

local page = {}
if cursor ~= '' and progress ~= 'lost' then
  cursor, page = unpack(call('ZSCAN', entries, cursor, 'COUNT', ${BATCH_SIZE}))
  if cursor == '0' then cursor = '' end
end

local count = call('ZCARD', entries)
return { progress, text(now), scores, page, cursor, text(position), stampAt(position), epoch,
  text(count), text(count - size), tostring(hasMoreToDelete) }
`

export const SCRIPTS = {
  writeList: WRITE,
  readList: READ,
  /** ioredis adds its `keyPrefix` to keys, but not to channels. This shows the prefixed key. */
  nameList: 'return KEYS[1]',
}
