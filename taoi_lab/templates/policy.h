{% set retries = "retries" in scenario %}
/* Transmit policy "{{ name }}", written by taoi-gym (format version {{ version }}). C99 or C++.
 *
{% for key, value in scenario.items() %}
 *   {{ key }} = {{ value }}
{% endfor %}
 *
 * In that scenario its average TAoI is {{ "%.4f" % average_taoi }} and its duty cycle {{ "%.4f" % duty_cycle }}.
 *
 * Start with age = {{ P }}_PACKETS. For each fresh frame, ask {{ p }}_transmit, act on the answer,
 * and then set age = {{ p }}_{{ "age_after" if retries else "next_age" }}(...).
 */
#ifndef {{ P }}_POLICY_H
#define {{ P }}_POLICY_H

#include <stdint.h>

#define {{ P }}_PACKETS {{ scenario.packets }}UL
#define {{ P }}_MAX_AGE {{ scenario.max_age }}UL
{% if retries %}
/* Send a lost packet again in the next slot, and give the frame up at one loss more than this. */
#define {{ P }}_RETRIES {{ scenario.retries }}UL
{% endif %}
#define {{ P }}_SIGNAL_LEVELS {{ levels }}U
#define {{ P }}_USES_LINK {{ bursty | int }}
#define {{ P }}_RANDOMISED {{ randomised | int }}

{% if score_edges %}
/* The signal for a classifier's score: the number of edges that it reaches. */
static inline unsigned {{ p }}_signal(double score)
{
    static const double edges[] = { {{ score_edges | join(", ") }} };
    unsigned level = 0;
    while (level + 1 < {{ P }}_SIGNAL_LEVELS && score >= edges[level]) level++;
    return level;
}

{% endif %}
/* 1 to transmit, 0 to wait.
 *
 * link_up: whether the link was up in the last slot. Ignored unless {{ P }}_USES_LINK.
 * draw: 32 fresh, uniform random bits. Ignored unless {{ P }}_RANDOMISED.
 */
static inline int {{ p }}_transmit(uint32_t age, unsigned level, int link_up, uint32_t draw)
{
    /* Each rule's spans: from which age on, and the chance to transmit out of 2^32 - 1. */
    static const uint32_t first_span[] = { {{ starts | join(", ") }} };
    static const uint32_t spans[][2] = {
{% for age, chance in spans %}
        { {{ age }}UL, {{ chance }}UL },
{% endfor %}
    };
    unsigned rule = level < {{ P }}_SIGNAL_LEVELS ? level : {{ P }}_SIGNAL_LEVELS - 1;
    uint32_t span;
    if ({{ P }}_USES_LINK && link_up) rule += {{ P }}_SIGNAL_LEVELS;
    span = first_span[rule];
    while (span + 1 < first_span[rule + 1] && age >= spans[span + 1][0]) span++;
    return spans[span][1] == 4294967295UL || draw < spans[span][1];
}

/* slots: how long the step took, which is 1 for a wait.
 * success: the whole frame arrived, and it showed the target.
 */
static inline uint32_t {{ p }}_age_after(uint32_t age, uint32_t slots, int success)
{
    if (success) age = 0;
    return age < {{ P }}_MAX_AGE && slots < {{ P }}_MAX_AGE - age ? age + slots : (uint32_t){{ P }}_MAX_AGE;
}

{% if not retries %}
/* The same, since every transmission takes {{ P }}_PACKETS slots. */
static inline uint32_t {{ p }}_next_age(uint32_t age, int transmitted, int success)
{
    return {{ p }}_age_after(age, transmitted ? (uint32_t){{ P }}_PACKETS : 1, transmitted && success);
}

{% endif %}
#endif
