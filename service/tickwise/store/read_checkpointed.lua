-- Pages of checkpoint fields. Staged pages count once their checkpoint is whole.
-- KEYS are the head, the checkpoint, and the staged pages. ARGV is a range of pages, then the fields.
-- Each field's first page comes before that range: it tells whether the field has changed.

if is_unfinished(KEYS[1]) then return 'unfinished' end

local is_whole = redis.call('HEXISTS', KEYS[1], 'staged') == 1

local function page_of(name)
    local page = is_whole and redis.call('HGET', KEYS[3], name) or redis.call('HGET', KEYS[2], name)
    return page ~= '' and page
end

local found = {}
for i = 3, #ARGV do
    local pages, number, page = {}, tonumber(ARGV[1]), page_of(ARGV[i])
    while page do
        pages[#pages + 1] = page
        page = number < tonumber(ARGV[2]) and page_of(ARGV[i] .. '\n' .. number)
        number = number + 1
    end
    found[i - 2] = pages
end
return found
