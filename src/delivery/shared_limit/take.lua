-- Takes one request and its events from a budget, or returns how long to wait.
-- Like delivery/rate.rs, it keeps an even pace, and a log that enforces the ceiling in any window.
-- Times are microseconds on the server's clock, so that no instance's clock matters.
--
-- KEYS: the pause, then the state and the log of each allowance.
-- ARGV: the window, then the limit and the amount wanted of each allowance, then 1 if the request
-- has low priority: it then leaves the burst to other requests, so that they always go first.
-- Returns the pause that is left and the wait for room. Both are 0 if the request may go.

local NUM_SLICES = 1000
local BURST_SHARE = 10

local pause = redis.call('PTTL', KEYS[1])
if pause > 0 then
  return { pause * 1000, 0 }
end

local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local window = tonumber(ARGV[1])
local burst = ARGV[#KEYS + 1] == '1' and 0 or window / BURST_SHARE

local function slice_at(log, index)
  local slice = redis.call('LINDEX', log, index)
  if slice then
    local first, last, amount = string.match(slice, '(%d+) (%d+) (%d+)')
    return { first = tonumber(first), last = tonumber(last), amount = tonumber(amount) }
  end
end

local function spell(first, amount)
  return string.format('%.0f %.0f %.0f', first, now, amount)
end

local allowances, wait = {}, 0
for at = 2, #KEYS, 2 do
  local it = { state = KEYS[at], log = KEYS[at + 1] }
  it.limit, it.amount = tonumber(ARGV[at]), tonumber(ARGV[at + 1])
  local state = redis.call('HMGET', it.state, 'due', 'logged')
  it.due, it.logged = math.max(now, tonumber(state[1]) or 0), tonumber(state[2]) or 0
  local oldest = slice_at(it.log, 0)
  while oldest and oldest.last + window <= now do
    redis.call('LPOP', it.log)
    it.logged = math.max(0, it.logged - oldest.amount)
    oldest = slice_at(it.log, 0)
  end
  if not oldest then
    it.logged = 0
  elseif it.logged + it.amount > it.limit then
    wait = math.max(wait, oldest.last + window - now)
  end
  wait = math.max(wait, it.due - burst - now)
  table.insert(allowances, it)
end

for _, it in ipairs(allowances) do
  if wait == 0 then
    it.due, it.logged = it.due + window * it.amount / it.limit, it.logged + it.amount
    local newest = slice_at(it.log, -1)
    if newest and now < newest.first + window / NUM_SLICES then
      redis.call('LSET', it.log, -1, spell(newest.first, newest.amount + it.amount))
    else
      redis.call('RPUSH', it.log, spell(now, it.amount))
    end
  end
  redis.call('HSET', it.state, 'due', it.due, 'logged', it.logged)
  for _, key in ipairs({ it.state, it.log }) do
    redis.call('PEXPIRE', key, math.ceil(2 * window / 1000))
  end
end
return { 0, math.ceil(wait) }
