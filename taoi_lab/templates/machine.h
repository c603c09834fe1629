{% set m = machine %}
{% set believes = beliefs > 1 %}
/* What became of a step. A frame whose reply does not come counts as lost.
 * Unless {{ P }}_NEEDS_REPLY, report each transmission as {{ P }}_SENT.
 */
enum { {{ P }}_WAITED, {{ P }}_LOST, {{ P }}_NO_TARGET, {{ P }}_SUCCESS, {{ P }}_SENT = {{ P }}_LOST };

/* It may be kept through a deep sleep or an update. One from another export, or one that is
 * damaged, is started afresh by the first function that gets it.
 */
typedef struct {
    uint32_t id;
    uint32_t age;
    {{ debt_type }} debt; /* the tokens that the bucket lacks; a slot adds 256 */
    uint32_t due;  /* slots until a heartbeat */
    uint32_t rest; /* slots until a period has passed since the last transmission */
    uint32_t down; /* slots until the link counts as up again */
    uint16_t row;  /* with `longer` and the next signal, this gives the belief */
    uint8_t longer;
    uint8_t to_find; /* visits that the classifier must find to be trusted again */
} {{ p }}_state;

/* It starts with an empty token bucket, so even restarts keep the limit. */
static inline void {{ p }}_start({{ p }}_state *state)
{
    state->id = {{ P }}_ID;
    state->age = {{ P }}_PACKETS;
    state->debt = {{ m.first_debt }}{{ debt_mark }};
    state->due = {{ m.heartbeat }}UL;
    state->rest = {{ [0, m.period - scenario.packets] | max }}UL;
    state->down = 0;
    state->row = {{ m.after | length - 1 }};
    state->longer = 0;
    state->to_find = 0;
}

/* 1 if the state was this export's and sound. If not, it is started afresh. */
static inline int {{ p }}_check({{ p }}_state *state)
{
    if (state->id == {{ P }}_ID && state->age <= {{ P }}_MAX_AGE && state->debt <= {{ m.first_debt }}{{ debt_mark }}
        && state->due <= {{ m.heartbeat }}UL && state->rest <= {{ m.period }}UL && state->down <= {{ m.backoff }}UL
        && state->row <= {{ m.after | length - 1 }} && state->longer <= 1 && state->to_find <= {{ m.to_regain_trust }})
        return 1;
    {{ p }}_start(state);
    return 0;
}

/* 1 to transmit the frame whose signal is `level`, 0 to wait. Call it once for each step.
 *
 * link_up: whether the link was up in the last slot. Ignored unless {{ P }}_USES_BEACON.
 */
static inline int {{ p }}_decide({{ p }}_state *state, unsigned level, int link_up)
{
    /* By link, signal and belief, the first age at which the plan transmits. */
    static const {{ age_type }} thresholds[] {{ P }}_FLASH = {
{% for line in threshold_lines %}
        {{ line }}
{% endfor %}
    };
{% if believes %}
    /* By row, length of the last step and signal, the belief. */
    static const {{ belief_type }} beliefs[] {{ P }}_FLASH = {
{% for line in belief_lines %}
        {{ line }}
{% endfor %}
    };
{% endif %}
    {{ belief_type }} belief = 0;
    {{ age_type }} threshold;
    int up;
    {{ p }}_check(state);
    up = {{ P }}_USES_BEACON ? link_up != 0 : state->down == 0;
    if (level >= {{ P }}_SIGNAL_LEVELS) level = {{ P }}_SIGNAL_LEVELS - 1;
{% if believes %}
    {{ P }}_READ(belief, beliefs[(2U * state->row + state->longer) * {{ P }}_SIGNAL_LEVELS + level]);
{% endif %}
    state->row = (uint16_t)(level * {{ beliefs }}U + belief);
    {{ P }}_READ(threshold, thresholds[state->row + (up ? {{ link_stride }}U : 0U)]);
    if (state->debt > {{ m.allowance }}{{ debt_mark }}) return 0;
{% if m.when_full %}
    if (state->debt == 0) return 1;
{% endif %}
{% if m.period %}
    if (state->rest == 0 && (state->due == 0 || (state->to_find && state->debt == 0))) return 1;
{% endif %}
    return state->age >= threshold;
}

static inline uint32_t {{ p }}_less(uint32_t count, uint32_t by)
{
    return count > by ? count - by : 0;
}

/* Report each step, with all the slots that it took. That is 1 for a wait, or more after a sleep.
 * A transmission's slots include any wait for its reply, which is not charged as airtime.
 */
static inline void {{ p }}_report({{ p }}_state *state, int outcome, uint32_t slots)
{
    unsigned level;
    uint32_t idle;
    {{ p }}_check(state);
    level = state->row / {{ beliefs }}U % {{ P }}_SIGNAL_LEVELS;
    if (slots == 0) slots = 1;
    idle = slots;
{% if not m.needs_reply %}
    if (outcome != {{ P }}_WAITED) outcome = {{ P }}_SUCCESS;
{% endif %}
{% if m.misses %}
    if (outcome == {{ P }}_SUCCESS && state->age >= {{ m.heartbeat }}UL) {
        if ({{ m.misses }}U >> level & 1U) state->to_find = {{ m.to_regain_trust }};
        else if (state->to_find) state->to_find--;
    }
{% endif %}
    state->age = {{ p }}_age_after(state->age, slots, outcome == {{ P }}_SUCCESS);
    if (outcome != {{ P }}_WAITED) {
        {{ debt_type }} missing = {{ p }}_less({{ m.least_slots }}UL, slots);
        idle = {{ p }}_less(slots, {{ m.most_slots }}UL);
        state->rest = {{ m.period }}UL;
        state->down = outcome == {{ P }}_NO_TARGET || outcome == {{ P }}_SUCCESS ? 0 : {{ m.backoff }}UL;
        state->debt += (slots - idle + missing) * ({{ debt_type }}){{ m.charge - 256 }}{{ debt_mark }} + missing * 256;
        if (state->debt > {{ m.first_debt }}{{ debt_mark }}) state->debt = {{ m.first_debt }}{{ debt_mark }};
    }
    state->due = {{ p }}_less(state->due, slots);
    if (outcome == {{ P }}_NO_TARGET || outcome == {{ P }}_SUCCESS) {
        state->row = (uint16_t)({{ P }}_SIGNAL_LEVELS * (outcome == {{ P }}_SUCCESS ? {{ beliefs + 1 }}U : {{ beliefs }}U) + level);
        state->due = {{ p }}_less({{ m.heartbeat }}UL, idle);
    }
    state->rest = {{ p }}_less(state->rest, slots);
    state->down = {{ p }}_less(state->down, idle);
    state->debt = idle <= state->debt / 256 ? state->debt - ({{ debt_type }})idle * 256 : 0;
    state->longer = slots > 1;
    if (slots > {{ m.memory_slots }}UL) state->row = {{ m.after | length - 2 }};
}

static inline uint32_t {{ p }}_until_tokens(const {{ p }}_state *state, {{ debt_type }} debt)
{
    {{ debt_type }} slots = state->debt > debt ? (state->debt - debt + 255) / 256 : 0;
    return slots < {{ P }}_NEVER ? (uint32_t)slots : (uint32_t){{ P }}_NEVER;
}

/* The slots until it transmits whatever the signal, or {{ P }}_NEVER. A camera that sleeps until
 * there is motion should also set an alarm for then.
 */
static inline uint32_t {{ p }}_until_heartbeat({{ p }}_state *state)
{
    uint32_t wait = {{ P }}_NEVER, allowed;
    {{ p }}_check(state);
{% if m.period %}
    wait = state->due;
    if (state->to_find && {{ p }}_until_tokens(state, 0) < wait) wait = {{ p }}_until_tokens(state, 0);
    if (wait < state->rest) wait = state->rest;
{% endif %}
{% if m.when_full %}
    if ({{ p }}_until_tokens(state, 0) < wait) wait = {{ p }}_until_tokens(state, 0);
{% endif %}
    allowed = {{ p }}_until_tokens(state, {{ m.allowance }}{{ debt_mark }});
    return wait > allowed ? wait : allowed;
}

/* The slots that the device may sleep, since in them no signal could make it transmit. After
 * sleeping, report them as {{ P }}_WAITED. If this is 0, capture a frame now.
 */
static inline uint32_t {{ p }}_sleep({{ p }}_state *state)
{
    const uint32_t heartbeat = {{ p }}_until_heartbeat(state);
    const uint32_t allowed = {{ p }}_until_tokens(state, {{ m.allowance }}{{ debt_mark }});
{% for link in ("down", "up") %}
{% set age = m.soonest[loop.index0] %}
    const uint32_t if_{{ link }} = {{ "%s_less(%dUL, state->age)" % (p, age) if age <= scenario.max_age else P ~ "_NEVER" }};
{% endfor %}
    uint32_t wait = if_up > state->down ? if_up : state->down;
    if (({{ P }}_USES_BEACON || if_down < state->down) && if_down < wait) wait = if_down;
    if (wait < allowed) wait = allowed;
    return wait < heartbeat ? wait : heartbeat;
}

/* Call this on waking if no clock tells how long the device slept. That time counts as just long
 * enough for a detection to be sent, and adds no tokens, so the limit holds however short it was.
 */
static inline void {{ p }}_wake({{ p }}_state *state)
{
    {{ debt_type }} debt;
    {{ p }}_check(state);
    debt = state->debt;
    {{ p }}_report(state, {{ P }}_WAITED, {{ m.unknown_slots }}UL);
    state->debt = debt;
    state->row = {{ m.after | length - 2 }};
}
