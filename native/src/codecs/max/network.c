/* Lay out the trained weights (max.md, "Weights") for the network's loops. */
#include "codecs/max/network.h"

static const int16_t TRAINED[] = {
#include "codecs/max/weights.inc"
};

enum {
    SECOND_AT = FIRST_UNITS * (INPUTS + 1),
    OUTPUT_AT = SECOND_AT + SECOND_UNITS * (FIRST_UNITS + 1)
};

static void load_layer(const int16_t *row, int inputs, int units, vector *weights, vector *bias) {
    for (int unit = 0; unit < units; unit++, row += inputs + 1) {
        for (int pair = 0; pair < inputs / 2; pair++) {
            const int16_t *low = row + pair + pair / LANES * LANES;
            weights[pair * VECTORS(units) + unit / LANES][unit % LANES] =
                low[LANES] * 65536 | (low[0] & 0xFFFF);
        }
        bias[unit / LANES][unit % LANES] = 256 * row[inputs] + 2048;
    }
}

void load_network(network *net) {
    load_layer(TRAINED, INPUTS, FIRST_UNITS, net->first[0], net->first_bias);
    load_layer(TRAINED + SECOND_AT, FIRST_UNITS, SECOND_UNITS, net->second[0], net->second_bias);
    for (int shape = 0; shape < SHAPES; shape++) {
        fill_distribution(&net->tables[shape], shape);
    }
}

void reset_rows(network *net) {
    memset(net->y, 0, sizeof net->y);
    memset(net->g, 0, sizeof net->g);
    memset(net->location, 0, sizeof net->location);
    memset(net->log_scale, 0, sizeof net->log_scale);
    memset(net->out_bias, 0, sizeof net->out_bias);
    for (int row = 0; row < OUTPUTS; row++) {
        const int16_t *weights = TRAINED + OUTPUT_AT + row * (SECOND_UNITS + 1);
        for (int i = 0; i < SECOND_UNITS; i++) {
            net->out[row][i / LANES][i % LANES] = 256 * weights[i];
        }
        net->out_bias[row / LANES][row % LANES] = 256 * weights[SECOND_UNITS];
    }
}
