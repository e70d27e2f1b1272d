#include "routing.h"

#include "spreading.h"

/* A container that is fed little keeps a small cache. */
enum { FIRST_ROUTES = 2, MOST_ROUTES = 1024, MISSES_WORTH_MORE = 512 };

INLINE Route *slot_for(Routes *routes, uint64_t label, long long pane) {
    return &routes->slots[(label + (uint64_t)pane) & routes->mask];
}

INLINE const Target *known_target(const Router *router, uint64_t label, long long pane) {
    if (!*router->routes)
        return NULL;
    const Route *route = slot_for(*router->routes, label, pane);
    return route->turn == *router->turns && route->label == label && route->pane == pane
               ? &route->target
               : NULL;
}

static void remember(const Router *router, uint64_t label, long long pane, Target target) {
    Routes *routes = *router->routes;
    if (!routes || (label && routes->mask < FIRST_ROUTES && ++routes->misses > MISSES_WORTH_MORE)) {
        const size_t count = routes ? MOST_ROUTES : FIRST_ROUTES;
        PyMem_RawFree(routes);
        if (!(routes = *router->routes =
                  PyMem_RawCalloc(1, sizeof *routes + count * sizeof(Route))))
            return;
        routes->mask = count - 1;
    }
    *slot_for(routes, label, pane) = (Route){label, *router->turns, pane, target};
}

INLINE Group group_at(const Rows *rows, size_t i) {
    return (Group){rows->labels[i], rows->groups[rows->numbers ? rows->numbers[i] : i],
                   rows->packed};
}

/* Windows. */

INLINE long long pane_of(const Panes *panes, int64_t time) {
    return time / panes->pane_length - (time % panes->pane_length < 0);
}

static bool find_in_panes(const Router *router, Panes *panes, long long pane, const Group *group,
                          Target *target) {
    const PyObject *total = panes->total;
    if (!find_target(panes, pane, group, target) || !note_change(panes, pane))
        return false;
    *router->turns += panes->total != total;
    remember(router, group ? group->label : 0, pane, *target);
    return true;
}

INLINE bool target_in_panes(const Router *router, Panes *panes, long long pane, const Group *group,
                            Target *target) {
    const Target *known = known_target(router, group ? group->label : 0, pane);
    return known ? (*target = *known, true) : find_in_panes(router, panes, pane, group, target);
}

static bool move(const Router *router, Panes *panes, long long pane) {
    ++*router->turns;
    return move_panes(panes, pane);
}

/* While the bounds of all panes together are within half the limit, their sum is safe too. */
INLINE bool is_safe(const Panes *panes, const Matrix *matrix, double growth) {
    return panes->mass + growth <= matrix->limit / 2 && is_summed(panes);
}

/* A sum that lacks an event must not be used again. */
static int give_up(const Router *router, Panes *panes) {
    ++*router->turns;
    Py_SETREF(panes->total, Py_NewRef(Py_None));
    return FAILED;
}

int route_to_pane(const Router *router, Panes *panes, const Event *event, double size, int64_t time,
                  const Group *group) {
    const double growth = growth_of(router->matrix, size);
    const bool started = has_started(panes);
    const long long newest = started ? newest_of(panes) : 0;
    const long long pane = panes->pane_length ? pane_of(panes, time) : newest;
    if (!is_safe(panes, router->matrix, growth) ||
        (panes->max_jump && started && time - panes->latest > panes->max_jump))
        return DECLINED;
    if (started && pane <= newest - panes->span)
        return count_late(panes, 1) ? DONE : FAILED;
    if ((!started || pane > newest) && !move(router, panes, pane))
        return give_up(router, panes);
    if (!started || time > panes->latest)
        panes->latest = time;
    panes->mass += growth;
    Target target;
    return target_in_panes(router, panes, pane, group, &target) &&
                   add_event(target.own, event, growth) &&
                   (!target.sum || add_event(target.sum, event, growth))
               ? DONE
               : give_up(router, panes);
}

static bool jumps_too_far(const Panes *panes, const Rows *rows) {
    int64_t latest = has_started(panes) ? panes->latest : *rows->times;
    for (size_t i = 0; i < (rows->one_time ? 1 : rows->events.batch.count); i++) {
        if (rows->times[i] - latest > panes->max_jump)
            return true;
        latest = rows->times[i] > latest ? rows->times[i] : latest;
    }
    return false;
}

/* Find the targets of the rows from `start`, up to one that would move the window, or open its
   second pane. Returns where it stopped, or 0 if memory ran out. */
static size_t find_targets(const Router *router, Panes *panes, const Rows *rows, size_t start,
                           size_t stop, State **own, State **sums) {
    const long long newest = newest_of(panes), oldest = newest - panes->span + 1;
    const int64_t opened = newest * panes->pane_length;
    size_t late = 0, i = start;
    for (; i < stop; i++) {
        const int64_t time = rows->times ? rows->times[rows->one_time ? 0 : i] : 0;
        const bool usual = !rows->times || (uint64_t)(time - opened) < (uint64_t)panes->pane_length;
        const long long pane = usual ? newest : pane_of(panes, time);
        const Group group = rows->labels ? group_at(rows, i) : (Group){0};
        Target target = {NULL, NULL};
        if (pane > newest ||
            (i > start && pane >= oldest && panes->summing && panes->total == Py_None &&
             !known_target(router, group.label, pane) && !item_at(panes->members, pane)))
            break;
        if (pane < oldest)
            late++;
        else if (!target_in_panes(router, panes, pane, rows->labels ? &group : NULL, &target))
            return 0;
        own[i - start] = target.own, sums[i - start] = target.sum;
        panes->latest = time > panes->latest ? time : panes->latest;
    }
    return !late || count_late(panes, late) ? i : 0;
}

int route_to_panes(const Router *router, Panes *panes, const Rows *rows) {
    const size_t count = rows->events.batch.count;
    const double growth =
        growth_of(router->matrix, rows->mass) + count * growth_of(router->matrix, 0);
    if (!is_safe(panes, router->matrix, growth) || (panes->max_jump && jumps_too_far(panes, rows)))
        return DECLINED;
    Spread spread;
    if (!open_spread(&spread, &rows->events, router->matrix, 2))
        return FAILED;
    State **own = spread.targets, **sums = own + spread.room;
    panes->mass += growth;
    bool done = true;
    for (size_t start = 0, stop; done && start < count; start = stop) {
        const int64_t time = rows->times ? rows->times[rows->one_time ? 0 : start] : 0;
        if (!has_started(panes))
            panes->latest = time;
        if (rows->times && (!has_started(panes) || pane_of(panes, time) > newest_of(panes)))
            done = move(router, panes, pane_of(panes, time));
        stop = done ? find_targets(router, panes, rows, start, smaller(count, start + spread.room),
                                   own, sums)
                    : 0;
        done = stop && spread_events(&spread, own, start, stop - start) &&
               spread_events(&spread, sums, start, stop - start);
    }
    close_spread(&spread);
    return done ? DONE : give_up(router, panes);
}

/* Groups. */

/* NULL if the group is absent, or with an error. */
static State *find_in_groups(const Router *router, const Groups *groups, uint64_t label) {
    PyObject *member = member_of(groups, label);
    State *state = member ? as_state(member, router->matrix) : NULL;
    if (state)
        remember(router, label, 0, (Target){state, NULL});
    return state;
}

INLINE State *sketch_of(const Router *router, const Groups *groups, uint64_t label) {
    const Target *known = known_target(router, label, 0);
    return known ? known->own : find_in_groups(router, groups, label);
}

int route_to_group(const Router *router, Groups *groups, const Event *event, double size,
                   const Group *group) {
    const double growth = growth_of(router->matrix, size);
    State *state = sketch_of(router, groups, group->label);
    if (!state && PyErr_Occurred())
        return FAILED;
    if (!((state ? state->bound : 0) + growth <= router->matrix->limit) &&
        !(state && has_headroom(state, growth)))
        return DECLINED;
    if (!state)
        state = add_group(groups, group, new_state(router->matrix), NULL);
    return state && add_event(state, event, growth) ? DONE : FAILED;
}

static State *open_group(const Router *router, Groups *groups, const Groups *original,
                         const Group *group) {
    State *state = sketch_of(router, groups, group->label);
    if (state || PyErr_Occurred())
        return state;
    PyObject *old = original ? member_of(original, group->label) : NULL;
    if (old ? !as_state(old, router->matrix) : !!PyErr_Occurred())
        return NULL;
    return add_group(groups, group, old ? copy_state((State *)old) : new_state(router->matrix),
                     original);
}

static int check_groups(const Router *router, const Groups *groups, const Groups *original,
                        const Rows *rows, double growth) {
    if (!(growth <= router->matrix->limit))
        return DECLINED;
    for (size_t i = 0; i < rows->events.batch.count; i++) {
        State *state = sketch_of(router, groups, rows->labels[i]);
        PyObject *old = !state && original ? member_of(original, rows->labels[i]) : NULL;
        if (old)
            state = as_state(old, router->matrix);
        if (!state && PyErr_Occurred())
            return FAILED;
        if (state && !(state->bound + growth <= router->matrix->limit) &&
            !has_headroom(state, growth))
            return DECLINED;
    }
    return DONE;
}

int route_to_groups(const Router *router, Groups *groups, const Groups *original,
                    const Rows *rows) {
    const size_t count = rows->events.batch.count;
    const double growth =
        growth_of(router->matrix, rows->mass) + count * growth_of(router->matrix, 0);
    const int outcome = check_groups(router, groups, original, rows, growth);
    Spread spread;
    if (outcome != DONE || !open_spread(&spread, &rows->events, router->matrix, 1))
        return outcome == DONE ? FAILED : outcome;
    bool done = true;
    for (size_t start = 0; done && start < count; start += spread.room) {
        const size_t some = smaller(spread.room, count - start);
        for (size_t i = 0; done && i < some; i++) {
            const Target *known = known_target(router, rows->labels[start + i], 0);
            const Group group = group_at(rows, start + i);
            done = (spread.targets[i] =
                        known ? known->own : open_group(router, groups, original, &group));
        }
        done = done && spread_events(&spread, spread.targets, start, some);
    }
    close_spread(&spread);
    return done ? DONE : FAILED;
}
