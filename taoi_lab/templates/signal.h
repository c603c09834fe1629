{% set o = classifier %}
{% if score_edges %}
{% if edges_merge %}
#include <float.h>
#if DBL_MANT_DIG < 53
#error "two score edges are equal as 32-bit floats; rescale the scores, or fit fewer signal levels"
#endif

{% endif %}
/* The signal for a score: the number of edges that it reaches.
{% if o and (o.form != "score" or o.percent) %}
 * This score is NOT the classifier's own output. Give that to {{ p }}_signal_from.
{% endif %}
 */
static inline unsigned {{ p }}_signal(double score)
{
    static const double edges[] {{ P }}_FLASH = { {{ score_edges | join(", ") }} };
    unsigned level;
    for (level = 0; level + 1 < {{ P }}_SIGNAL_LEVELS; level++) {
        double edge;
        {{ P }}_READ(edge, edges[level]);
        if (!(score >= edge)) break;
    }
    return level;
}

{% endif %}
{% if o %}
{% set unit = " / 100" * o.percent %}
{% set prediction = "const char *prediction" if class_names else "long prediction" %}
{% if class_names %}
/* Whether a class has this name, in any letter case. */
static inline int {{ p }}_is_named(const char *text, const char *name)
{
    for (; *name; text++, name++)
        if (*text != *name && !(*text >= 'A' && *text <= 'Z' && *text - 'A' + 'a' == *name)) return 0;
    return !*text;
}

{% endif %}
{% if o.by_class %}
{% if o.form == "softmax" %}
#include <math.h>

{% endif %}
#define {{ P }}_OUTPUTS {{ o.columns | length }}U
typedef {{ ("int8_t" if o.zero else "uint8_t") if o.quantised else "double" }} {{ p }}_output;

{% endif %}
/* The signal for the classifier's output, as the log had it.
{% for line in about_output %}
 * {{ line }}
{% endfor %}
 */
{% if o.form == "score" %}
static inline unsigned {{ p }}_signal_from(double score)
{
    return {{ p }}_signal(score{{ unit }});
}
{% elif o.by_class %}
static inline unsigned {{ p }}_signal_from(const {{ p }}_output outputs[{{ P }}_OUTPUTS])
{
    static const uint16_t targets[] {{ P }}_FLASH = { {{ o.targets | join(", ") }} };
    double score = 0;
    unsigned i;
{% if o.form == "softmax" %}
    double top = outputs[0], total = 0;
    for (i = 1; i < {{ P }}_OUTPUTS; i++)
        if (outputs[i] > top) top = outputs[i];
    for (i = 0; i < {{ P }}_OUTPUTS; i++) total += exp((outputs[i] - top){{ unit }});
{% endif %}
    for (i = 0; i < {{ o.targets | length }}U; i++) {
        uint16_t target;
        double share;
        {{ P }}_READ(target, targets[i]);
{% if o.form == "softmax" %}
        share = exp((outputs[target] - top){{ unit }}) / total;
{% else %}
        share = ((double)outputs[target]{{ unit }} - ({{ o.zero }})) / {{ o.scale }};
{% endif %}
        {{ "if (share > score) score = share;" if o.form == "highest" else "score += share;" }}
    }
    return {{ p }}_signal(score);
}
{% else %}
static inline unsigned {{ p }}_signal_from({{ prediction }}{{ ", double confidence" * (o.form == "confidence") }})
{
    int target = 0;
{% for name in class_names %}
    target |= {{ p }}_is_named(prediction, {{ name }});
{% else %}
{% for value in o.targets %}
    target |= prediction == {{ value }}L;
{% endfor %}
{% endfor %}
{% if o.form == "confidence" %}
    confidence = confidence{{ unit }} / {{ o.scale }} / 2;
    return {{ p }}_signal(target ? 0.5 + confidence : confidence > 1e-7 ? 0.5 - confidence : 0.4999999);
{% else %}
    return (unsigned)target;
{% endif %}
}
{% endif %}

{% endif %}
