{% set retries = "retries" in scenario %}
/* The bare plan, WITHOUT SAFEGUARDS. It can fall silent, and keeps no window's limit.
{% if rules_average_taoi is defined %}
 * It has no belief, and so is the plan for independent frames.
 * In the scenario its exact average TAoI is {{ "%.4f" % rules_average_taoi }}.
{% else %}
 * In the scenario its exact average TAoI is {{ "%.4f" % average_taoi }} and its duty cycle {{ "%.4f" % duty_cycle }}.
{% endif %}
 *
 * Start with age = {{ P }}_PACKETS. For each fresh frame, ask {{ p }}_transmit, act on the answer,
 * and then set age = {{ p }}_{{ "age_after" if retries else "next_age" }}(...).
 */
#define {{ P }}_USES_LINK {{ bursty | int }}
#define {{ P }}_RANDOMISED {{ randomised | int }}

/* 1 to transmit, 0 to wait.
 *
 * link_up: whether the link was up in the last slot. Ignored unless {{ P }}_USES_LINK.
 * draw: 32 fresh, uniform random bits. Ignored unless {{ P }}_RANDOMISED.
 */
static inline int {{ p }}_transmit(uint32_t age, unsigned level, int link_up, uint32_t draw)
{
    /* Each rule's spans: from which age on, and the probability to transmit out of 2^32 - 1. */
    static const uint32_t first_span[] {{ P }}_FLASH = { {{ starts | join(", ") }} };
    static const uint32_t spans[][2] {{ P }}_FLASH = {
{% for age, chance in spans %}
        { {{ age }}UL, {{ chance }}UL },
{% endfor %}
    };
    unsigned rule = level < {{ P }}_SIGNAL_LEVELS ? level : {{ P }}_SIGNAL_LEVELS - 1;
    uint32_t span, end, from, chance;
    if ({{ P }}_USES_LINK && link_up) rule += {{ P }}_SIGNAL_LEVELS;
    {{ P }}_READ(span, first_span[rule]);
    {{ P }}_READ(end, first_span[rule + 1]);
    for (; span + 1 < end; span++) {
        {{ P }}_READ(from, spans[span + 1][0]);
        if (age < from) break;
    }
    {{ P }}_READ(chance, spans[span][1]);
    return chance == 4294967295UL || draw < chance;
}
{% if not retries %}

/* As {{ p }}_age_after, since every transmission takes {{ P }}_PACKETS slots. */
static inline uint32_t {{ p }}_next_age(uint32_t age, int transmitted, int success)
{
    return {{ p }}_age_after(age, transmitted ? (uint32_t){{ P }}_PACKETS : 1, transmitted && success);
}
{% endif %}
