-- The pages of each of the fields in ARGV. Staged pages count once their checkpoint is whole.
-- KEYS are the head, the checkpoint, and the staged pages.

if is_unfinished(KEYS[1]) then return 'unfinished' end

local found, is_whole = {}, redis.call('HEXISTS', KEYS[1], 'staged') == 1
for i, field in ipairs(ARGV) do
    local pages, name = {}, field
    while true do
        local page = is_whole and redis.call('HGET', KEYS[3], name)
            or redis.call('HGET', KEYS[2], name)
        if not page or page == '' then break end
        pages[#pages + 1] = page
        name = field .. '\n' .. #pages
    end
    found[i] = pages
end
return found
