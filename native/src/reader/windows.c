/* From windows to the blocks that they touch, and from those to digital or physical values. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "reader/reader.h"

/* Blocks wait to be decoded side by side until they have this many samples. */
enum { QUEUED_SAMPLES = 1 << 22 };

typedef struct {
    const reading *reading;
    const track *track;
    const block_place *block;
    uint8_t *copy;
} waiting;

typedef struct {
    waiting waiting[SIDE_BY_SIDE];
    block_job jobs[SIDE_BY_SIDE];
    sample_buffer *buffers;
    size_t count, samples;
    int keep;
} queue;

static uint64_t least(uint64_t a, uint64_t b) { return a < b ? a : b; }

static uint64_t most(uint64_t a, uint64_t b) { return a > b ? a : b; }

/* The last of `count` rising numbers, `stride` bytes apart, that is at most `wanted`, or 0. */
static size_t last_up_to(const uint64_t *numbers, size_t stride, size_t count, uint64_t wanted) {
    size_t low = 0;
    for (size_t high = count; high - low > 1;) {
        size_t middle = low + (high - low) / 2;
        if (*(const uint64_t *)((const char *)numbers + middle * stride) <= wanted) {
            low = middle;
        } else {
            high = middle;
        }
    }
    return low;
}

/* How many stored frames lie before a position. */
static uint64_t stored_before(const track *own, uint64_t position) {
    const span *at =
        own->spans + last_up_to(&own->spans->start, sizeof(span), own->span_count, position);
    return at->stored + least(most(position, at->start) - at->start, at->length);
}

/* Write `frames` samples of one column, from `rows` on, to frame `at` of its window. */
static void convert(const reading *to, size_t number, size_t segment, const int32_t *rows[2],
                    size_t at, size_t frames) {
    const column *own = &to->columns[number];
    const ecgz_segment *scale = &to->file->signals[own->signals[0]].segments[segment];
    if (to->digital) {
        memcpy(to->digital + number * to->frames + at, rows[0], frames * sizeof **rows);
    } else if (to->physical) {
        double *out = to->physical + number * to->frames + at;
        for (size_t t = 0; t < frames; t++) {
            int invalid = scale->has_invalid && rows[0][t] == scale->invalid;
            out[t] = invalid ? NAN : (rows[0][t] - scale->baseline) / scale->gain;
        }
    } else if (to->floats) {
        calibration how = {.gain = scale->gain * own->divisor, .factor = own->factor};
        for (int i = 0; i < 2; i++) {
            scale = &to->file->signals[own->signals[i]].segments[segment];
            how.rows[i] = rows[i], how.weights[i] = own->weights[i];
            how.invalid[i] = scale->has_invalid ? scale->invalid : INT64_MAX;
            how.baseline += own->weights[i] * scale->baseline;
        }
        float *out = to->floats + at * to->column_count + number;
        to->file->kernels->calibrate(&how, frames, out, to->column_count);
    }
}

/* Copy what a decoded block has of a window. */
static void scatter(const waiting *job, const int32_t *samples) {
    const reading *to = job->reading;
    const track *own = job->track;
    const uint64_t origin = job->block->stored, size = job->block->entry->size;
    uint64_t first = most(origin, stored_before(own, to->start));
    uint64_t stop = least(origin + size, stored_before(own, to->start + to->frames));
    size_t segment = last_up_to(&own->spans->stored, sizeof(span), own->span_count, first);
    for (; first < stop; segment++) {
        const span *part = &own->spans[segment];
        size_t frames = (size_t)(least(stop, part->stored + part->length) - first);
        size_t at = (size_t)(part->start + first - part->stored - to->start);
        for (size_t number = 0; frames && number < to->column_count; number++) {
            const uint32_t *signals = to->columns[number].signals;
            const signal_place *places = to->file->places;
            if (&to->file->tracks[places[signals[0]].track] == own) {
                const int32_t *rows[2] = {samples + places[signals[0]].lead * size + first - origin,
                                          samples + places[signals[1]].lead * size + first -
                                              origin};
                convert(to, number, segment, rows, at, frames);
            }
        }
        first += frames;
    }
}

static void flush(queue *queue) {
    if (queue->count) {
        ecgz_decode_jobs(queue->waiting->reading->file->kernels, queue->jobs, queue->count);
    }
    for (size_t i = 0; i < queue->count; i++) {
        const waiting *job = &queue->waiting[i];
        const ecgz_block *block = &queue->jobs[i].block;
        ecgz_file *file = job->reading->file;
        free(job->copy);
        if (block->status) {
            file->error = (ecgz_error){block->status, block->reason, job->block->entry->offset};
            continue;
        }
        scatter(job, block->samples);
        if (queue->keep) {
            kept_block *oldest = &file->kept[file->oldest_kept++ % KEPT_BLOCKS];
            kept_block fresh = {job->block, queue->buffers[i]};
            queue->buffers[i] = oldest->buffer;
            *oldest = fresh;
        }
    }
    queue->count = queue->samples = 0;
}

static int has_model(ecgz_file *file, uint64_t number) {
    for (size_t i = 0; number && i < file->entry_count; i++) {
        if (file->entries[i].type == MODEL && file->entries[i].key == number) {
            return 1;
        }
    }
    return !number || damaged(file, "a block needs a model that is not there");
}

static int make_room(ecgz_file *file, sample_buffer *buffer, size_t samples) {
    if (buffer->room < samples) {
        free(buffer->samples);
        buffer->samples = malloc(samples * sizeof *buffer->samples);
        buffer->room = buffer->samples ? samples : 0;
    }
    return buffer->samples || out_of_memory(&file->error);
}

static void enqueue(queue *queue, waiting job) {
    ecgz_file *file = job.reading->file;
    for (const kept_block *kept = file->kept; kept < file->kept + KEPT_BLOCKS; kept++) {
        if (kept->block == job.block) {
            scatter(&job, kept->buffer.samples);
            return;
        }
    }
    const entry *listed = job.block->entry;
    size_t samples = (size_t)job.track->leads * listed->size;
    sample_buffer *buffer = &queue->buffers[queue->count];
    record found;
    if (!ecgz_read_entry(file, listed, &found) ||
        (listed->type == BLOCK && !has_model(file, ecgz_model_of(found.body))) ||
        !make_room(file, buffer, samples)) {
        free(found.copy);
        return;
    }
    job.copy = found.copy;
    queue->waiting[queue->count] = job;
    ecgz_block block = {.samples = buffer->samples,
                        .leads = job.track->leads,
                        .frames = listed->size,
                        .unpack = file->source.unpack};
    queue->jobs[queue->count] = (block_job){block, found.body, listed->type == LIVE};
    if (++queue->count == SIDE_BY_SIDE || (queue->samples += samples) >= QUEUED_SAMPLES) {
        flush(queue);
    }
}

/* Fill a column that has gaps in its window with what stands for them. */
static void blank(const reading *to, size_t number) {
    for (size_t t = 0; (to->digital || to->physical || to->floats) && t < to->frames; t++) {
        if (to->digital) {
            to->digital[number * to->frames + t] = ECGZ_GAP;
        } else if (to->physical) {
            to->physical[number * to->frames + t] = NAN;
        } else {
            to->floats[t * to->column_count + number] = NAN;
        }
    }
}

static void read_window(queue *queue, const reading *from) {
    ecgz_file *file = from->file;
    uint8_t queued[MOST_SIGNALS / 8] = {0};
    for (int filling = 0; filling < 2; filling++) {
        for (size_t number = 0; number < from->column_count; number++) {
            uint32_t id = file->places[from->columns[number].signals[0]].track;
            const track *own = &file->tracks[id];
            uint64_t first = stored_before(own, from->start);
            uint64_t stop = stored_before(own, from->start + from->frames);
            if (!filling && stop - first < from->frames) {
                blank(from, number);
            }
            if (!filling || first == stop || queued[id / 8] >> id % 8 & 1) {
                continue;
            }
            queued[id / 8] |= (uint8_t)(1 << id % 8);
            size_t i =
                last_up_to(&own->blocks->stored, sizeof(block_place), own->block_count, first);
            for (; i < own->block_count && own->blocks[i].stored < stop && !file->error.status;
                 i++) {
                enqueue(queue, (waiting){from, own, &own->blocks[i], NULL});
            }
        }
    }
}

void ecgz_read_windows(const reading *readings, size_t count, sample_buffer *buffers, int keep) {
    queue queue = {.buffers = buffers, .keep = keep};
    for (size_t i = 0; i < count; i++) {
        read_window(&queue, &readings[i]);
    }
    flush(&queue);
}

/* Read columns of whole signals from one file, which keeps the blocks if anything is written. */
static ecgz_status read_signals(reading *wanted, const size_t *signals, ecgz_error *error) {
    ecgz_file *file = wanted->file;
    sample_buffer buffers[SIDE_BY_SIDE] = {0};
    column *columns = calloc(wanted->column_count, sizeof *columns);
    if (columns) {
        for (size_t i = 0; i < wanted->column_count; i++) {
            columns[i].signals[0] = columns[i].signals[1] = (uint32_t)signals[i];
        }
        wanted->columns = columns;
        ecgz_read_windows(wanted, 1, buffers, wanted->digital || wanted->physical);
    } else {
        out_of_memory(&file->error);
    }
    for (int i = 0; i < SIDE_BY_SIDE; i++) {
        free(buffers[i].samples);
    }
    free(columns);
    return ecgz_conclude(file, error);
}

static int check_window(ecgz_file *file, ecgz_window window, const void *out) {
    uint64_t longest = 0;
    if (!window.count || !window.signals || (!out && window.frames)) {
        return fail(&file->error, ECGZ_USAGE, "a window needs a signal, and room for its samples");
    }
    for (size_t i = 0; i < window.count; i++) {
        if (window.signals[i] >= file->recording.signal_count) {
            return fail(&file->error, ECGZ_USAGE, "there is no signal at that position");
        }
        const ecgz_signal *signal = &file->signals[window.signals[i]];
        if (signal->rate != file->signals[window.signals[0]].rate) {
            return fail(&file->error, ECGZ_USAGE,
                        "the signals differ in rate; read each rate apart");
        }
        longest = most(longest, signal->length);
    }
    return (window.start <= longest && window.frames <= longest - window.start) ||
           fail(&file->error, ECGZ_USAGE, "the window passes the end of the recording");
}

ecgz_status ecgz_read_digital(ecgz_file *file, ecgz_window window, int32_t *out,
                              ecgz_error *error) {
    reading wanted = {file, NULL, window.count, window.frames, window.start, out, NULL, NULL};
    return check_window(file, window, out) ? read_signals(&wanted, window.signals, error)
                                           : ecgz_conclude(file, error);
}

ecgz_status ecgz_read_physical(ecgz_file *file, ecgz_window window, double *out,
                               ecgz_error *error) {
    reading wanted = {file, NULL, window.count, window.frames, window.start, NULL, out, NULL};
    return check_window(file, window, out) ? read_signals(&wanted, window.signals, error)
                                           : ecgz_conclude(file, error);
}

ecgz_status ecgz_verify(ecgz_file *file, ecgz_error *error) {
    if (!ecgz_check_records(file) || !ecgz_check_streams(file)) {
        return ecgz_conclude(file, error);
    }
    ecgz_status status = ecgz_conclude(file, error);
    for (size_t i = 0; i < file->recording.signal_count && !status; i++) {
        if (file->places[i].lead == 0) {
            reading all = {.file = file, .column_count = 1, .frames = file->signals[i].length};
            status = read_signals(&all, &i, error);
        }
    }
    return status;
}
