/* The decoders of `fast` and `live` (spec/codecs/fast.md and live.md). */
#include <stdlib.h>

#include "codecs/fast/piece.h"
#include "codecs/fast/tables.h"

enum {
    LARGEST_TOLERANCE = (1 << 30) - 1,
    PIECE_HEAD = 8,
    MOST_PIECES = 8 /* Decoded side by side. */
};

static ecgz_bytes take(ecgz_bytes *data, size_t size) {
    ecgz_bytes front = {data->data, size};
    *data = (ecgz_bytes){data->data + size, data->size - size};
    return front;
}

/* A number of "Parameters". Fails if it is cut short or too wide. */
static bool take_number(ecgz_bytes *data, int32_t *number) {
    uint64_t zigzag = 0;
    for (int shift = 0; shift < 35 && data->size; shift += 7) {
        uint8_t byte = *take(data, 1).data;
        zigzag |= (uint64_t)(byte & 127) << shift;
        if (byte < 128) {
            *number = (int32_t)(uint32_t)(zigzag >> 1 ^ -(zigzag & 1));
            return zigzag <= UINT32_MAX;
        }
    }
    return false;
}

/* Read a lead's predictor ("Parameters"), and start its sequence afresh. Fails if invalid. */
static bool take_predictor(ecgz_bytes *data, fast_lead *lead, int index) {
    if (data->size < 2) {
        return false;
    }
    const uint8_t *head = take(data, 2).data;
    int first = head[1] >> 4, second = head[1] & 15;
    *lead = (fast_lead){.mode = head[0] >> 6,
                        .regimes = head[0] >> 4 & 3,
                        .shift = head[0] & 15,
                        .references = {first, second},
                        .scale = FIRST_SCALE};
    int32_t *numbers = lead->numbers;
    if (!take_number(data, &numbers[0]) || !take_number(data, &numbers[1]) ||
        !take_number(data, &numbers[2]) || first > index || second > index) {
        return false;
    }
    lead->last_sample = numbers[0];
    if (lead->mode == MODE_VERBATIM) {
        return !head[0] && !head[1] && !numbers[2] && numbers[1] >= 0 && numbers[1] <= 32;
    }
    return lead->mode == MODE_DIFFERENCE ||
           (lead->mode == MODE_DERIVED && !lead->regimes && first && second);
}

static const char *take_predictors(ecgz_bytes *data, fast_piece *piece) {
    piece->restarts = true;
    for (int index = 0; index < piece->lead_count; index++) {
        if (!take_predictor(data, &piece->leads[index], index)) {
            return "the parameters of a fast block are impossible or cut short";
        }
    }
    return NULL;
}

/* Read what a piece of `live` has before its stream ("A piece that restarts"). */
static const char *take_restart(fast_piece *piece) {
    piece->restarts = false;
    if (!piece->data.size || piece->data.data[0]) {
        /* Leads start as zeros, and no piece has a verbatim one. */
        bool started = piece->leads->mode != MODE_VERBATIM;
        return started ? NULL : "a live block does not start with its predictors";
    }
    take(&piece->data, 1);
    const char *refusal = take_predictors(&piece->data, piece);
    for (int index = 0; index < piece->lead_count && !refusal; index++) {
        fast_lead *lead = &piece->leads[index];
        if (lead->mode == MODE_VERBATIM || !take_number(&piece->data, &lead->tolerance) ||
            lead->tolerance < 0 || lead->tolerance > LARGEST_TOLERANCE) {
            refusal = "a live piece has a verbatim lead or an impossible tolerance";
        }
    }
    return refusal;
}

/* "Output" of live.md */
static void dequantise(const fast_piece *piece) {
    for (int index = 0; index < piece->lead_count; index++) {
        uint32_t step = 2 * piece->leads[index].tolerance + 1;
        int32_t *samples = samples_of(piece, index);
        for (int frame = 0; frame < piece->frames && step > 1; frame++) {
            samples[frame] = (int32_t)(step * samples[frame]);
        }
    }
}

static void decode_indices(fast_piece *pieces, size_t count) {
#if SIDE_BY_SIDE
    if (count > 1) {
        ECGZ_ON_PATH(ecgz_fast_read_residuals)(pieces, count);
        ECGZ_ON_PATH(ecgz_fast_restore_samples)(pieces, count);
        return;
    }
#endif
    for (size_t i = 0; i < count; i++) {
        ECGZ_ON_PATH(ecgz_fast_decode_alone)(&pieces[i]);
    }
}

static void decode_pieces(fast_piece *pieces, size_t count) {
    decode_indices(pieces, count);
    for (size_t i = 0; i < count; i++) {
        if (!pieces[i].refusal) {
            carry_over(&pieces[i]);
            dequantise(&pieces[i]);
        }
    }
}

/* A block that is being decoded. */
typedef struct {
    ecgz_block *block;
    fast_lead *leads;
    uint32_t frames_done;
    size_t bytes_done; /* Of the section of pieces. */
} block_progress;

/* Set a piece's frames, data and predictors to the next of its block, or else return a refusal. */
typedef const char *piece_finder(block_progress *progress, fast_piece *piece);

static const char *find_fast_piece(block_progress *progress, fast_piece *piece) {
    ecgz_bytes parameters = progress->block->sections[SECTION_PARAMETERS];
    piece->frames = progress->block->frames;
    piece->data = progress->block->sections[SECTION_RESIDUALS];
    const char *refusal = take_predictors(&parameters, piece);
    return !refusal && parameters.size ? "the parameters of a fast block are too long" : refusal;
}

static uint32_t take_uint32(ecgz_bytes *data) {
    const uint8_t *bytes = take(data, 4).data;
    return bytes[0] | bytes[1] << 8 | bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

static const char *find_live_piece(block_progress *progress, fast_piece *piece) {
    ecgz_bytes rest = progress->block->sections[SECTION_PIECES];
    if (rest.size - progress->bytes_done < PIECE_HEAD) {
        return "the pieces of a block do not add up to it";
    }
    take(&rest, progress->bytes_done);
    uint32_t frames = take_uint32(&rest), size = take_uint32(&rest);
    uint32_t frames_left = progress->block->frames - progress->frames_done;
    if (!frames || frames > frames_left || size > rest.size) {
        return "a piece passes the end of its block";
    }
    if (frames == frames_left && size < rest.size) {
        return "the pieces of a block do not add up to it";
    }
    progress->bytes_done += PIECE_HEAD + (size_t)size;
    piece->frames = frames;
    piece->data = take(&rest, size);
    return take_restart(piece);
}

/* Decode the next piece of each block that has one. Returns whether any had. */
static bool decode_round(block_progress *all, size_t count, piece_finder *find_piece) {
    fast_piece pieces[MOST_PIECES];
    block_progress *owners[MOST_PIECES];
    size_t found = 0;
    for (block_progress *progress = all; progress < all + count; progress++) {
        ecgz_block *block = progress->block;
        if (block->status == ECGZ_OK && progress->frames_done < block->frames) {
            pieces[found] = (fast_piece){.leads = progress->leads,
                                         .samples = block->samples + progress->frames_done,
                                         .stride = block->frames,
                                         .lead_count = block->leads};
            pieces[found].refusal = find_piece(progress, &pieces[found]);
            owners[found++] = progress;
        }
    }
    if (found) {
        decode_pieces(pieces, found);
    }
    for (size_t i = 0; i < found; i++) {
        owners[i]->frames_done += pieces[i].frames;
        owners[i]->block->reason = pieces[i].refusal;
        owners[i]->block->status = pieces[i].refusal ? ECGZ_DAMAGED : ECGZ_OK;
    }
    return found;
}

static void decode_blocks(ecgz_block *blocks, size_t count, piece_finder *find_piece) {
    for (size_t start = 0; start < count; start += MOST_PIECES) {
        block_progress progress[MOST_PIECES];
        size_t group = count - start < MOST_PIECES ? count - start : MOST_PIECES;
        for (size_t i = 0; i < group; i++) {
            ecgz_block *block = &blocks[start + i];
            progress[i] = (block_progress){block, calloc(block->leads, sizeof(fast_lead)), 0, 0};
            if (!progress[i].leads) {
                block->status = ECGZ_LIMIT;
                block->reason = "there is no memory for the predictors of a block";
            }
        }
        while (decode_round(progress, group, find_piece)) {
        }
        for (size_t i = 0; i < group; i++) {
            free(progress[i].leads);
        }
    }
}

ECGZ_API void ECGZ_ON_PATH(ecgz_decode_fast)(ecgz_block *blocks, size_t count) {
    decode_blocks(blocks, count, find_fast_piece);
}

ECGZ_API void ECGZ_ON_PATH(ecgz_decode_live)(ecgz_block *blocks, size_t count) {
    decode_blocks(blocks, count, find_live_piece);
}

/* Decode one piece of `live`, with `leads` as the one before left them, or as zeros. Returns why
 * the piece is invalid, or NULL. */
ECGZ_API const char *ECGZ_ON_PATH(ecgz_decode_live_piece)(fast_piece *piece) {
    piece->refusal = take_restart(piece);
    decode_pieces(piece, 1);
    if (piece->refusal) {
        *piece->leads = (fast_lead){0}; /* Nothing can continue from here. */
    }
    return piece->refusal;
}
