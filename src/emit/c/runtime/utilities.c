/* ModelicaUtilities.h. Its functions take no instance, so each thread remembers the one that it is running. */

#ifdef _MSC_VER
static __declspec(thread) daec_instance *daec_running;
#else
static __thread daec_instance *daec_running;
#endif

void daec_enter_external(daec_instance *m) { daec_running = m; }

void ModelicaMessage(const char *text) { daec_log(daec_running, 0, "%s", text); }
void ModelicaWarning(const char *text) { daec_log(daec_running, 1, "%s", text); }
void ModelicaError(const char *text) { daec_fail(daec_running, "%s", text); }

#define DAEC_FORMATTED(plain, with_list, with_dots)         \
    void with_list(const char *format, va_list arguments) { \
        char text[DAEC_MESSAGE_SIZE];                       \
        vsnprintf(text, sizeof text, format, arguments);    \
        plain(text);                                        \
    }                                                       \
    void with_dots(const char *format, ...) {               \
        char text[DAEC_MESSAGE_SIZE];                       \
        va_list arguments;                                  \
        va_start(arguments, format);                        \
        vsnprintf(text, sizeof text, format, arguments);    \
        va_end(arguments);                                  \
        plain(text);                                        \
    }

DAEC_FORMATTED(ModelicaMessage, ModelicaVFormatMessage, ModelicaFormatMessage)
DAEC_FORMATTED(ModelicaWarning, ModelicaVFormatWarning, ModelicaFormatWarning)
DAEC_FORMATTED(ModelicaError, ModelicaVFormatError, ModelicaFormatError)

char *ModelicaAllocateString(size_t length) {
    return memset(daec_allocate(daec_running, length + 1, 1), 0, length + 1);
}
char *ModelicaAllocateStringWithErrorReturn(size_t length) { return ModelicaAllocateString(length); }
char *ModelicaDuplicateString(const char *text) { return strcpy(ModelicaAllocateString(strlen(text)), text); }
char *ModelicaDuplicateStringWithErrorReturn(const char *text) { return ModelicaDuplicateString(text); }
