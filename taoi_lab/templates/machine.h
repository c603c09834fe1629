{% set m = machine %}
{% set believes = beliefs > 1 %}
/* What became of a step. A frame whose reply does not come counts as lost. */
enum { {{ P }}_WAITED, {{ P }}_LOST, {{ P }}_NO_TARGET, {{ P }}_SUCCESS };

typedef struct {
    {{ debt_type }} debt; /* the limiter's, in 256ths of a slot of rest */
    uint32_t age;
    uint32_t due;  /* slots until a heartbeat */
    uint32_t rest; /* slots until a period has passed since the last transmission */
    uint32_t down; /* slots until the link counts as up again */
    uint16_t row;  /* with `longer` and the next signal, this gives the belief */
    uint8_t longer;
    uint8_t doubt; /* visits that the classifier must find to be trusted again */
} {{ p }}_state;

/* It starts with the limiter's allowance used up, so even restarts keep the limit. */
static inline void {{ p }}_start({{ p }}_state *state)
{
    state->debt = {{ m.first_debt }}{{ debt_mark }};
    state->age = {{ P }}_PACKETS;
    state->due = {{ m.heartbeat }}UL;
    state->rest = {{ [0, m.period - scenario.packets] | max }}UL;
    state->down = 0;
    state->row = {{ m.after | length - 1 }};
    state->longer = 0;
    state->doubt = 0;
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
    int up = {{ P }}_USES_BEACON ? link_up != 0 : state->down == 0;
    if (level >= {{ P }}_SIGNAL_LEVELS) level = {{ P }}_SIGNAL_LEVELS - 1;
{% if believes %}
    {{ P }}_READ(belief, beliefs[(2U * state->row + state->longer) * {{ P }}_SIGNAL_LEVELS + level]);
{% endif %}
    state->row = (uint16_t)(level * {{ beliefs }}U + belief);
    {{ P }}_READ(threshold, thresholds[state->row + (up ? {{ link_stride }}U : 0U)]);
    if (state->debt > {{ m.allowance }}{{ debt_mark }}) return 0;
{% if m.period %}
    if (state->rest == 0 && (state->due == 0 || (state->doubt && state->debt == 0))) return 1;
{% endif %}
    return state->age >= threshold;
}

static inline uint32_t {{ p }}_less(uint32_t count, uint32_t by)
{
    return count > by ? count - by : 0;
}

/* Report each step, with the slots that it took: 1 for a wait, or more after a sleep. */
static inline void {{ p }}_report({{ p }}_state *state, int outcome, uint32_t slots)
{
    const {{ debt_type }} most = ({{ debt_type }})-1;
    const unsigned level = state->row / {{ beliefs }}U % {{ P }}_SIGNAL_LEVELS;
    if (slots == 0) slots = 1;
{% if m.misses %}
    if (outcome == {{ P }}_SUCCESS && state->age >= {{ m.heartbeat }}UL) {
        if ({{ m.misses }}U >> level & 1U) state->doubt = {{ m.to_regain_trust }};
        else if (state->doubt) state->doubt--;
    }
{% endif %}
    state->age = {{ p }}_age_after(state->age, slots, outcome == {{ P }}_SUCCESS);
    state->due = {{ p }}_less(state->due, slots);
    state->rest = {{ p }}_less(state->rest, slots);
    state->down = {{ p }}_less(state->down, slots);
    state->longer = slots > 1;
    if (outcome == {{ P }}_NO_TARGET || outcome == {{ P }}_SUCCESS) {
        state->row = (uint16_t)({{ P }}_SIGNAL_LEVELS * (outcome == {{ P }}_SUCCESS ? {{ beliefs + 1 }}U : {{ beliefs }}U) + level);
        state->due = {{ m.heartbeat }}UL;
    }
    if (outcome == {{ P }}_WAITED) {
        state->debt = slots <= state->debt / 256 ? state->debt - ({{ debt_type }})slots * 256 : 0;
    } else {
        {{ debt_type }} missing = {{ p }}_less({{ m.least_slots }}UL, slots);
        state->rest = {{ p }}_less({{ m.period }}UL, slots);
        state->down = outcome == {{ P }}_LOST ? {{ m.backoff }}UL : 0;
{% if m.charge > 256 %}
        if (slots + missing > (most - state->debt) / {{ m.charge }}{{ debt_mark }}) state->debt = most;
        else state->debt += (slots + missing) * ({{ debt_type }}){{ m.charge - 256 }}{{ debt_mark }} + missing * 256;
{% else %}
        (void)missing, (void)most; /* there is no limit */
{% endif %}
    }
}
