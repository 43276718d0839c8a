-- Whether a write to a partition has stopped halfway, so that its keys may disagree.
local function is_unfinished(head)
    return (redis.call('HGET', head, 'unfinished_keys') or '') ~= ''
end
