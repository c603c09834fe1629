{% set retries = "retries" in scenario %}
/* Transmit policy "{{ name }}", written by taoi-gym (format version {{ version }}). C99 or C++.
 *
{% for key, value in scenario.items() %}
 *   {{ key }} = {{ value }}
{% endfor %}
 *
 * Call {{ p }}_start once. For each fresh frame, ask {{ p }}_decide, act on the answer, and tell
 * {{ p }}_report what came of it. {{ p }}_sleep says for how long no frame is needed.
 *
{% for line in about %}
 * {{ line }}
{% endfor %}
 */
#ifndef {{ P }}_POLICY_H
#define {{ P }}_POLICY_H

#include <stdint.h>

#ifdef __AVR__
#include <avr/pgmspace.h>
#define {{ P }}_FLASH PROGMEM
#define {{ P }}_READ(to, from) memcpy_P(&(to), &(from), sizeof(to))
#else
#define {{ P }}_FLASH
#define {{ P }}_READ(to, from) ((to) = (from))
#endif

#define {{ P }}_ID {{ id }}UL /* differs between exports */
#define {{ P }}_NEVER 4294967295UL
#define {{ P }}_PACKETS {{ scenario.packets }}UL
#define {{ P }}_MAX_AGE {{ scenario.max_age }}UL
{% if retries %}
/* Send a lost packet again in the next slot, and give the frame up at one loss more than this. */
#define {{ P }}_RETRIES {{ scenario.retries }}UL
{% endif %}
{% if slot_seconds %}
#define {{ P }}_SLOT_MICROSECONDS {{ (slot_seconds * 1e6) | round(0, "ceil") | int }}ULL
{% endif %}
#define {{ P }}_SIGNAL_LEVELS {{ levels }}U
#define {{ P }}_USES_BEACON {{ machine.beacon | int }}
#define {{ P }}_NEEDS_REPLY {{ machine.needs_reply | int }}

{% include "signal.h" %}
/* slots: how long the step took, which is 1 for a wait.
 * success: the whole frame arrived, and it showed the target.
 */
static inline uint32_t {{ p }}_age_after(uint32_t age, uint32_t slots, int success)
{
    if (success) age = 0;
    return age < {{ P }}_MAX_AGE && slots < {{ P }}_MAX_AGE - age ? age + slots : (uint32_t){{ P }}_MAX_AGE;
}

{% include "machine.h" %}
{% if rules %}

{% include "bare_plan.h" %}
{% endif %}

#endif
