-- Fills one user's page under the frequency caps and records the views that it gives.
-- This is the twin of planner.decision.decide.fill. Returns the capped contracts that got a slot.
-- KEYS: the user. ARGV: the time, the slots, the draws.
-- A draw is {} for the spot market, else {rivalry, id}, and for a cap also {views, window, keep}.
-- A field of the user holds when it may be forgotten, then the times of the latest views.
local now, slots = tonumber(ARGV[1]), tonumber(ARGV[2])
local history, last_needed = {}, 0
local stored = redis.call('HGETALL', KEYS[1])
for at = 1, #stored, 2 do
  local times = cmsgpack.unpack(stored[at + 1])
  local needed = table.remove(times, 1)
  if needed <= now then
    redis.call('HDEL', KEYS[1], stored[at])
  else
    history[stored[at]] = times
    last_needed = math.max(last_needed, needed)
  end
end

local function claim(id, views, window, keep)
  local recent = {now + keep}
  for _, time in ipairs(history[id] or {}) do
    if time > now - window then recent[#recent + 1] = time end
  end
  if #recent > views then return false end
  recent[#recent + 1] = now
  redis.call('HSET', KEYS[1], id, cmsgpack.pack(recent))
  last_needed = math.max(last_needed, now + keep)
  redis.call('EXPIRE', KEYS[1], math.ceil(last_needed - now) + 1)
  return true
end

local on_page, claimed = {}, {}
for _, draw in ipairs(cjson.decode(ARGV[3])) do
  if slots == 0 then break end
  local rivalry, id, views, window, keep = unpack(draw)
  if not id then
    slots = slots - 1
  elseif not on_page[rivalry] and (not views or claim(id, views, window, keep)) then
    on_page[rivalry] = true
    slots = slots - 1
    if views then claimed[#claimed + 1] = id end
  end
end
return claimed
