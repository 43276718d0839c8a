-- A stream's status and the newest blocks of its history, at one instant.
-- KEYS are the streams, format 1's statuses, the history, and the head. ARGV is the symbol, the
-- fields of its counts and of the rest of its status, and how many rows are wanted.

if ARGV[4] ~= '0' and is_unfinished(KEYS[4]) then return 'unfinished' end

local status = redis.call('HMGET', KEYS[1], ARGV[2], ARGV[3])
if not status[1] then status = {redis.call('HGET', KEYS[2], ARGV[1])} end
if not status[1] then return false end

local wanted, blocks, length = tonumber(ARGV[4]), {}, redis.call('LLEN', KEYS[3])
while wanted > 0 and #blocks < length do
    local page = redis.call('LRANGE', KEYS[3], -#blocks - 32, -#blocks - 1)
    for i = #page, 1, -1 do
        if wanted <= 0 then break end
        blocks[#blocks + 1] = page[i]
        wanted = wanted - rows_in(page[i])
    end
end
return {status, blocks}
