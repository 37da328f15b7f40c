#include <stdlib.h>

#include "cli.h"

static int write_solution(const char *folder, const krylsq_sdp *sdp, double *const parts[3])
{
    static const char *const names[] = {
        [KRYLSQ_SDP_X] = "X.mtx", [KRYLSQ_SDP_Y] = "y.mtx", [KRYLSQ_SDP_Z] = "Z.mtx"};
    int status = EXIT_SOLVED;
    for (int part = KRYLSQ_SDP_X; part <= KRYLSQ_SDP_Z && status == EXIT_SOLVED; part++) {
        krylsq_matrix *M = NULL;
        status = krylsq_sdp_matrix(&M, sdp, part, parts[part]) == KRYLSQ_OK
                     ? write_in_folder(folder, names[part], M)
                     : complain_of_library();
        krylsq_matrix_free(M);
    }
    return status;
}

static void print_report(const krylsq_sdp_report *report, bool json)
{
    listing out = {.json = json};
    list_text(&out, "status", krylsq_status_name(report->status));
    list_real(&out, "objective", report->objective);
    list_real(&out, "dual_objective", report->dual_objective);
    list_real(&out, "gap", report->gap);
    list_real(&out, "primal_infeasibility", report->primal_infeasibility);
    list_real(&out, "dual_infeasibility", report->dual_infeasibility);
    list_text(&out, "schur", report->schur);
    list_text(&out, "precond", report->precond);
    list_integer(&out, "iterations", report->iterations);
    list_integer(&out, "krylov_iterations", report->krylov_iterations);
    list_real(&out, "seconds_solve", report->seconds_solve);
    list_end(&out);
}

static int solve(const arguments *args, krylsq_sdp *sdp, double **room)
{
    const krylsq_sdp_report *report = krylsq_sdp_get_report(sdp);
    double *parts[3] = {NULL, NULL, NULL};
    for (const setting *s = args->settings; s < args->settings + args->setting_count; s++)
        if (krylsq_sdp_set_string(sdp, s->name, s->value) != KRYLSQ_OK)
            return complain_of_library();
    if (args->output) {
        if (make_folder(args->output) != EXIT_SOLVED)
            return EXIT_BAD_INPUT;
        *room = calloc((size_t)(2 * report->length + report->constraints), sizeof **room);
        if (!*room)
            return complain("out of memory");
        parts[KRYLSQ_SDP_X] = *room;
        parts[KRYLSQ_SDP_Z] = *room + report->length;
        parts[KRYLSQ_SDP_Y] = *room + 2 * report->length;
    }
    krylsq_sdp_set_monitor(sdp, watch_step, NULL);
    watch_start();
    const int status = krylsq_sdp_solve(sdp, parts[KRYLSQ_SDP_X], parts[KRYLSQ_SDP_Y], parts[KRYLSQ_SDP_Z]);
    watch_end();
    if (status != KRYLSQ_OK)
        complain("%s%s", status == KRYLSQ_STOPPED ? "interrupted; the result is the best so far: " : "",
                 krylsq_last_error());
    if (status < 0 || (args->output && write_solution(args->output, sdp, parts) != EXIT_SOLVED))
        return EXIT_BAD_INPUT;
    print_report(report, args->json);
    return status == KRYLSQ_OK ? EXIT_SOLVED : EXIT_UNSOLVED;
}

int command_sdp(const arguments *args)
{
    krylsq_sdp *sdp = NULL;
    double *room = NULL;
    const int status = krylsq_sdp_read(&sdp, args->operand[0]) == KRYLSQ_OK ? solve(args, sdp, &room)
                                                                            : complain_of_library();
    krylsq_sdp_free(sdp);
    free(room);
    return status;
}
