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
    if (!routes ||
        (routes->mask < FIRST_ROUTES && slot_for(routes, label, pane)->turn == *router->turns &&
         ++routes->misses > MISSES_WORTH_MORE)) {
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
    const size_t number = rows->numbers ? rows->numbers[i] : i;
    return (Group){rows->labels[number], rows->groups[number], rows->packed};
}

/* Windows. */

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
    long long pane = newest;
    Clock *clock = &panes->clock;
    if (!is_safe(panes, router->matrix, growth))
        return DECLINED;
    if (started && is_early(clock, clock->latest, time))
        return !clock->skips ? DECLINED : count_up(&panes->early, 1) ? DONE : FAILED;
    if (!started || (clock->pane_length && !is_within(extent_of(clock, newest), time))) {
        if (!knows(clock, time, started ? newest - panes->span + 1 : LLONG_MIN))
            return DECLINED;
        pane = clock->pane_length ? pane_of(clock, time) : newest;
        if (started && pane <= newest - panes->span)
            return count_up(&panes->late, 1) ? DONE : FAILED;
        if ((!started || pane > newest) && !move(router, panes, pane))
            return give_up(router, panes);
    }
    if (!started || time > clock->latest)
        clock->latest = time;
    panes->mass += growth;
    Target target;
    if (!target_in_panes(router, panes, pane, group, &target))
        return give_up(router, panes);
    prefetch_key(target.sum, router->matrix->family, event->fingerprint);
    return add_event(target.own, event, growth) &&
                   (!target.sum || add_event(target.sum, event, growth))
               ? DONE
               : give_up(router, panes);
}

/* Whether C can take every time: none is to be refused or reported, and each has a known pane. */
static bool has_usual_times(const Panes *panes, const Rows *rows) {
    const Clock clock = panes->clock;
    if (!rows->times ||
        !((clock.max_jump && !clock.skips) || is_calendar(&clock) || rows->reports_drops))
        return true;
    const long long oldest = has_started(panes) ? newest_of(panes) - panes->span + 1 : LLONG_MIN;
    int64_t latest = has_started(panes) ? clock.latest : *rows->times;
    if (rows->reports_drops && !knows(&clock, latest, LLONG_MIN))
        return false;
    for (size_t i = 0; i < (rows->one_time ? 1 : rows->events.batch.count); i++) {
        const int64_t time = rows->times[i];
        if (is_early(&clock, latest, time)) {
            if (!clock.skips || rows->reports_drops)
                return false;
        } else if (!knows(&clock, time, oldest)) {
            return false;
        } else if (time >= latest) {
            latest = time;
        } else if (rows->reports_drops &&
                   pane_of(&clock, latest) - pane_of(&clock, time) >= panes->span) {
            return false;
        }
    }
    return true;
}

/* Find the targets of the rows from `start`, up to one that would move the window, or open its
   second pane. Returns where it stopped, or 0 if memory ran out. */
static size_t find_targets(const Router *router, Panes *panes, const Rows *rows, size_t start,
                           size_t stop, State **own, State **sums) {
    const long long newest = newest_of(panes), oldest = newest - panes->span + 1;
    Clock *clock = &panes->clock;
    const Extent open = extent_of(clock, newest);
    size_t late = 0, early = 0, i = start;
    for (; i < stop; i++) {
        const int64_t time = rows->times ? rows->times[rows->one_time ? 0 : i] : 0;
        if (is_early(clock, clock->latest, time)) {
            own[i - start] = sums[i - start] = NULL, early++;
            continue;
        }
        const long long pane =
            !rows->times || is_within(open, time) ? newest : pane_of(clock, time);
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
        clock->latest = time > clock->latest ? time : clock->latest;
    }
    return (!late || count_up(&panes->late, late)) && (!early || count_up(&panes->early, early))
               ? i
               : 0;
}

int route_to_panes(const Router *router, Panes *panes, const Rows *rows) {
    const size_t count = rows->events.batch.count;
    const double growth =
        growth_of(router->matrix, rows->mass) + count * growth_of(router->matrix, 0);
    if (!is_safe(panes, router->matrix, growth) || !has_usual_times(panes, rows))
        return DECLINED;
    Spread spread;
    if (!open_spread(&spread, &rows->events, router->matrix, 2))
        return FAILED;
    State **own = spread.targets, **sums = own + spread.room;
    panes->mass += growth;
    bool done = true;
    for (size_t start = 0, stop; done && start < count; start = stop) {
        const int64_t time = rows->times ? rows->times[rows->one_time ? 0 : start] : 0;
        Clock *clock = &panes->clock;
        if (!has_started(panes))
            clock->latest = time;
        if (rows->times && !is_early(clock, clock->latest, time) &&
            (!has_started(panes) || pane_of(clock, time) > newest_of(panes)) &&
            (done = move(router, panes, pane_of(clock, time))))
            clock->latest = time;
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
    for (size_t i = 0; i < rows->group_count; i++) {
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
    State **states = rows->numbers || count > spread.room
                         ? PyMem_RawMalloc(rows->group_count * sizeof *states)
                         : spread.targets;
    bool done = states;
    for (size_t i = 0; done && i < rows->group_count; i++) {
        const Target *known = known_target(router, rows->labels[i], 0);
        const Group group = {rows->labels[i], rows->groups[i], rows->packed};
        done = (states[i] = known ? known->own : open_group(router, groups, original, &group));
    }
    for (size_t start = 0; done && start < count; start += spread.room) {
        const size_t some = smaller(spread.room, count - start);
        for (size_t i = 0; rows->numbers && i < some; i++)
            spread.targets[i] = states[rows->numbers[start + i]];
        done = spread_events(&spread, rows->numbers ? spread.targets : states + start, start, some);
    }
    if (states != spread.targets)
        PyMem_RawFree(states);
    close_spread(&spread);
    return done ? DONE : FAILED;
}
