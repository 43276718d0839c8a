-- Applies one numbered write of a partition's owner, whole or not at all.
-- KEYS[1] is the partition's head. ARGV is the owner, the write's number, then for each command
-- its name, the index of its key, how many arguments follow, and those.

local head = redis.call('HMGET', KEYS[1], 'owner', 'write')
if head[1] ~= ARGV[1] then return 'fenced' end
if head[2] == ARGV[2] then return 'ok' end  -- a retry of a write whose answer was lost
if tonumber(head[2]) + 1 ~= tonumber(ARGV[2]) then return 'rewound' end

-- A full Redis refuses a script's first write and lets the rest through, so this comes first.
redis.call('HSET', KEYS[1], 'write', ARGV[2])

-- Drops the blocks of a history that lie wholly before the step `keep_from`.
local function trim_history(list, starts, symbol, keep_from, row_bytes)
    local start = tonumber(redis.call('HGET', starts, symbol) or 1)
    while true do
        local block = redis.call('LINDEX', list, 0)
        if not block or start + #block / row_bytes > keep_from then break end
        redis.call('LPOP', list)
        start = start + #block / row_bytes
    end
    redis.call('HSET', starts, symbol, string.format('%d', start))
end

local i = 3
while i <= #ARGV do
    local name, key, last = ARGV[i], KEYS[tonumber(ARGV[i + 1])], i + 2 + tonumber(ARGV[i + 2])
    if name == 'trim history' then
        local starts = KEYS[tonumber(ARGV[i + 3])]
        trim_history(key, starts, ARGV[i + 4], tonumber(ARGV[i + 5]), tonumber(ARGV[i + 6]))
    else
        redis.call(name, key, unpack(ARGV, i + 3, last))
    end
    i = last + 1
end
return 'ok'
