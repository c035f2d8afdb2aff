/* A room and a radiator as an FMI 2 co-simulation FMU. test_own_fmu.py describes its variables. */
#include <stdlib.h>
#include <string.h>
#include "fmi2Functions.h"

enum { POWER, OUTDOOR, SUN, ROOM, WATER, LOSS, FAILS_AT, ONLY_STEP, TIME, ENERGY, REALS };
typedef struct { double r[REALS]; int floors, heated, leaky; fmi2CallbackLogger log; } House;
#define H ((House *)c)
#define EACH(statement) { for (size_t i = 0; i < n; i++) statement; return fmi2OK; }
#define ACCESS(name, type) fmi2Status name(fmi2Component c, const fmi2ValueReference vr[], size_t n, type v[])

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
    House *house = malloc(sizeof *house);
    *house = (House){{[ROOM] = 293.15, [WATER] = 35, [LOSS] = 200, [FAILS_AT] = 1e99}, 1, 1, 0, callbacks->logger};
    return house;
}
void fmi2FreeInstance(fmi2Component c) { free(c); }
fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean a, fmi2Real b, fmi2Real start, fmi2Boolean d, fmi2Real e) {
    H->r[TIME] = start;
    return fmi2OK;
}
ACCESS(fmi2GetReal, fmi2Real) EACH(v[i] = H->r[vr[i]])
ACCESS(fmi2SetReal, const fmi2Real) EACH(H->r[vr[i]] = v[i])
ACCESS(fmi2SetInteger, const fmi2Integer) EACH(H->floors = v[i])
ACCESS(fmi2SetBoolean, const fmi2Boolean) EACH(H->heated = v[i])
ACCESS(fmi2SetString, const fmi2String) EACH(H->leaky = !strcmp(v[i], "single"))

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real seconds, fmi2Boolean last) {
    double *r = H->r;
    if (time >= r[FAILS_AT] || time != r[TIME] || (r[ONLY_STEP] && seconds != r[ONLY_STEP])) {
        H->log(NULL, "house", fmi2Error, "logAll", "the pipe burst after %d s", (int)time);
        return fmi2Error;
    }
    double room = r[ROOM] - 273.15, emitted = 300 * (r[WATER] - room);
    double lost = r[LOSS] * H->floors * (1 + H->leaky) * (room - r[OUTDOOR]);
    r[WATER] += seconds * (3000 * r[POWER] * H->heated - emitted) / 6e5;
    r[ROOM] += seconds * (emitted + 2 * r[SUN] - lost) / 8e6;
    r[ENERGY] += seconds * r[POWER];
    r[TIME] += seconds;
    return fmi2OK;
}
