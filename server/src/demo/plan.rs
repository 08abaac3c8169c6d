//! The building on paper: its groups, and its devices with their places.

use keyfold_protocol::group::{Role, Roles};
use serde_json::{Value, json};

/// A floor's part in names, and its title.
const FLOORS: [(&str, &str); 3] =
    [("f0", "Ground floor"), ("f1", "First floor"), ("f2", "Second floor")];

/// The floor, the name, the title, and how many there are of each of [`KINDS`].
const ROOMS: [(usize, &str, &str, [usize; 4]); 16] = [
    (0, "lobby", "Lobby", [12, 2, 2, 2]),
    (0, "cafe", "Café", [10, 2, 2, 2]),
    (0, "auditorium", "Auditorium", [16, 3, 2, 2]),
    (0, "workshop", "Workshop", [6, 1, 1, 1]),
    (0, "corridor", "Corridor", [6, 2, 2, 0]),
    (1, "office-east", "East office", [14, 2, 2, 3]),
    (1, "office-west", "West office", [12, 2, 2, 2]),
    (1, "meeting-oak", "Meeting room Oak", [4, 1, 1, 1]),
    (1, "meeting-birch", "Meeting room Birch", [4, 1, 1, 1]),
    (1, "kitchen", "Kitchen", [4, 1, 1, 1]),
    (1, "corridor", "Corridor", [6, 2, 2, 0]),
    (2, "laboratory", "Laboratory", [10, 2, 3, 2]),
    (2, "library", "Library", [8, 1, 2, 2]),
    (2, "boardroom", "Boardroom", [6, 2, 1, 1]),
    (2, "server-room", "Server room", [2, 1, 3, 1]),
    (2, "corridor", "Corridor", [6, 2, 2, 0]),
];

/// The name, the title, and the role in the room.
const KINDS: [(&str, &str, Role); 4] = [
    ("lamp", "Ceiling lamp", Role::Responder),
    ("switch", "Wall switch", Role::Requester),
    ("sensor", "Presence sensor", Role::Requester),
    ("valve", "Radiator valve", Role::Responder),
];

const EMERGENCY: &str = "emergency-lighting";
const HEATING: &str = "heating";

/// Every other device is healthy.
const TROUBLES: [(&str, Condition); 10] = [
    ("f0-auditorium-lamp-07", Condition::Flaky),
    ("f0-workshop-sensor-01", Condition::Flaky),
    ("f1-office-west-valve-02", Condition::Flaky),
    ("f2-laboratory-lamp-04", Condition::Flaky),
    ("f0-workshop-lamp-03", Condition::Offline),
    ("f1-office-west-lamp-11", Condition::Offline),
    ("f2-library-sensor-02", Condition::Offline),
    ("f1-meeting-birch-switch-01", Condition::NeverPowered),
    ("f2-boardroom-lamp-05", Condition::NeverPowered),
    ("f2-boardroom-lamp-06", Condition::NeverPowered),
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Condition {
    Healthy,
    /// Loses some of its datagrams.
    Flaky,
    /// Joins, and is never heard from again.
    Offline,
    NeverPowered,
}

pub(super) struct Device {
    pub(super) name: String,
    pub(super) title: String,
    pub(super) location: String,
    pub(super) label: &'static str,
    pub(super) condition: Condition,
    /// Its groups, the first being its own room.
    pub(super) places: Vec<(String, Roles)>,
}

/// The bodies of the requests that create the groups.
pub(super) fn groups() -> Vec<Value> {
    let rooms = ROOMS.iter().map(|&(floor, room, title, _)| {
        let (prefix, floor) = FLOORS[floor];
        let labels = [if room == "corridor" { "corridor" } else { "room" }, "lighting"];
        json!({ "name": format!("{prefix}-{room}"), "title": title, "location": floor, "labels": labels })
    });
    let systems = [(EMERGENCY, "Emergency lighting", "safety"), (HEATING, "Heating", "climate")];
    let systems = systems.map(|(name, title, label)| {
        json!({ "name": name, "title": title, "location": "Whole building", "labels": [label] })
    });
    rooms.chain(systems).collect()
}

pub(super) fn devices() -> Vec<Device> {
    let mut devices = Vec::new();
    for (floor, room, room_title, counts) in ROOMS {
        let (prefix, floor) = FLOORS[floor];
        for ((kind, title, role), count) in KINDS.into_iter().zip(counts) {
            devices.extend((1..=count).map(|number| {
                let name = format!("{prefix}-{room}-{kind}-{number:02}");
                let system = match (kind, number) {
                    ("lamp", 1 | 2) => Some(EMERGENCY),
                    ("valve", _) => Some(HEATING),
                    _ => None,
                };
                let groups = [format!("{prefix}-{room}")].into_iter().chain(system.map(Into::into));
                let trouble = TROUBLES.iter().find(|(troubled, _)| *troubled == name);
                Device {
                    title: format!("{title} {number}"),
                    location: format!("{floor}, {room_title}"),
                    label: kind,
                    condition: trouble.map_or(Condition::Healthy, |(_, condition)| *condition),
                    places: groups.map(|group| (group, Roles::from_iter([role]))).collect(),
                    name,
                }
            }));
        }
    }
    devices.extend([(EMERGENCY, "Fire alarm panel"), (HEATING, "Heating controller")].map(
        |(group, title)| Device {
            name: format!("{group}-controller"),
            title: title.into(),
            location: "Basement, Plant room".into(),
            label: "controller",
            condition: Condition::Healthy,
            places: vec![(group.into(), Roles::SENDERS)],
        },
    ));
    devices
}
