/* Open, describe and close a file. */
#include <stdlib.h>
#include <string.h>

#include "reader/reader.h"

#ifdef ECGZ_SYSTEM_UNPACKER
ecgz_unpacker ecgz_system_unpack;
#else
#define ecgz_system_unpack NULL
#endif

enum { STORED = 0, LZMA2 = 3, WITH_DICTIONARY = 4 };

typedef union allocation {
    union allocation *next;
    double alignment[2];
} allocation;

void *ecgz_allocate(ecgz_file *file, size_t count, size_t size) {
    int fits = count <= (SIZE_MAX - sizeof(allocation)) / size;
    allocation *made = fits ? calloc(1, sizeof *made + count * size) : NULL;
    if (!made) {
        out_of_memory(&file->error);
        return NULL;
    }
    made->next = file->allocations;
    file->allocations = made;
    return made + 1;
}

ecgz_status ecgz_conclude(ecgz_file *file, ecgz_error *error) {
    ecgz_error found = file->error.status ? file->error : (ecgz_error){ECGZ_OK, "", 0};
    file->error = (ecgz_error){0};
    if (error) {
        *error = found;
    }
    return found.status;
}

int ecgz_unpack(ecgz_file *file, ecgz_bytes packed, size_t most, ecgz_bytes *out, uint8_t **copy) {
    if (!packed.size || *packed.data == WITH_DICTIONARY) {
        return damaged(file,
                       "packed bytes lack their method, or need the dictionary of an archive");
    }
    if (*packed.data > LZMA2) {
        return fail(&file->error, ECGZ_NEWER, "it uses a packing method that is unknown here");
    }
    int method = *packed.data;
    *out = (ecgz_bytes){packed.data + 1, packed.size - 1};
    ecgz_unpacking job = {.status = method == STORED ? ECGZ_OK : ECGZ_LIMIT, .size = out->size};
    /* The room grows only once a stream has proved to need it. */
    for (size_t room = 0; job.status == ECGZ_LIMIT && room < most;) {
        room = room ? 8 * room : 4096 + (packed.size < most / 8 ? 8 * packed.size : most);
        room = room < most ? room : most;
        free(*copy);
        if (!(*copy = malloc(room))) {
            return out_of_memory(&file->error);
        }
        job = (ecgz_unpacking){method - 1, *out, *copy, room, ECGZ_UNSUPPORTED};
        if (file->source.unpack) {
            file->source.unpack(&job);
        }
    }
    if (job.status == ECGZ_UNSUPPORTED) {
        return fail(&file->error, ECGZ_UNSUPPORTED, "it needs Deflate, bzip2 or LZMA");
    }
    *out = (ecgz_bytes){method == STORED ? out->data : *copy, job.size};
    return (!job.status && job.size <= most) ||
           damaged(file, "packed bytes do not unpack to their stated size");
}

ecgz_status ecgz_open(const ecgz_source *source, ecgz_file **opened, ecgz_error *error) {
    ecgz_file *file = *opened = calloc(1, sizeof *file);
    if (!file) {
        if (source->close) {
            source->close(source->context);
        }
        return ecgz_conclude(&(ecgz_file){.error = {ECGZ_LIMIT, "there is not enough memory", 0}},
                             error);
    }
    file->source = *source;
    file->source.unpack = source->unpack ? source->unpack : ecgz_system_unpack;
    file->kernels = ecgz_kernels_of(source->path ? source->path : ecgz_best_path());
    record header = {0};
    if (source->size && !source->data && !source->read) {
        fail(&file->error, ECGZ_USAGE, "a source needs its bytes, or a function that reads them");
    } else if (ecgz_read_first(file, &header) && ecgz_parse_header(file, header.body) &&
               ecgz_list_records(file)) {
        file->error.offset = 0;
        ecgz_sort_blocks(file);
    }
    free(header.copy);
    ecgz_status status = ecgz_conclude(file, error);
    if (status) {
        ecgz_close(file);
        *opened = NULL;
    }
    return status;
}

ecgz_status ecgz_open_memory(const void *data, size_t size, ecgz_file **file, ecgz_error *error) {
    return ecgz_open(&(ecgz_source){.size = size, .data = data}, file, error);
}

void ecgz_close(ecgz_file *file) {
    if (!file) {
        return;
    }
    if (file->source.close) {
        file->source.close(file->source.context);
    }
    for (allocation *at = file->allocations, *next = NULL; at; at = next) {
        next = at->next;
        free(at);
    }
    for (int i = 0; i < KEPT_BLOCKS; i++) {
        free(file->kept[i].buffer.samples);
    }
    free(file->entries);
    free(file->selected);
    free(file);
}

const ecgz_recording *ecgz_describe(const ecgz_file *file) { return &file->recording; }

const char *ecgz_status_name(ecgz_status status) {
    static const char names[][12] = {"ok",    "damaged",     "incomplete", "newer",
                                     "limit", "unsupported", "unreadable", "usage"};
    return (unsigned)status <= ECGZ_USAGE ? names[status] : "unknown";
}
