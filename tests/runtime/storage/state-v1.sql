-- A state database as schema version 1 stores it. Every later edged must open it. Never edit it.
BEGIN TRANSACTION;
CREATE TABLE history (
        time INTEGER PRIMARY KEY, room_c REAL, heat_pump_w REAL, heating_w REAL, import_w REAL,
        baseline_w REAL, cap_w REAL, pv_w REAL, household_w REAL, price_per_kwh REAL,
        outdoor_sensed_c REAL, solar_sensed_w_m2 REAL,
        forecast_outdoor_c REAL, forecast_solar_w_m2 REAL, forecast_pv_w REAL
    );
INSERT INTO "history" VALUES(1767225600,20.5,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE models (adopted INTEGER PRIMARY KEY, origin TEXT NOT NULL, model TEXT NOT NULL);
INSERT INTO "models" VALUES(1767225600,'','{"version": 1, "kind": "given", "step_s": 300, "A": [[0.9629, 0.0223], [0.2387, 0.7594]], "B": [1.65e-05, 0.00126], "D": [[0.0148, 7.4e-05, 0.000133], [0.0019, 9.4e-06, 1.7e-05]], "C": [1.0, 0.0], "cop_gain_per_k": 0.0, "cop_droop_per_w": 0.0, "daily_gain_w": [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0], "timezone": "UTC", "sensor_noise_k": 0.05, "room_noise_k": 0.05, "drift_noise_k_per_h": 0.02, "error_margin_k": 0.1, "error_gain_w": 30.0}');
CREATE TABLE offers (offer_id TEXT PRIMARY KEY, valid_until INTEGER NOT NULL, offer TEXT NOT NULL);
INSERT INTO "offers" VALUES('o1',1767226800,'{"offer_id":"o1","start":1767225900,"step_s":300,"baseline_w":[2000.0,2000.0,2000.0,2000.0],"max_reduction_w":[1000.0,1000.0,1000.0,1000.0],"max_ramp_w":1000.0,"valid_until":1767226800,"rebound_cap_w":[],"assumes":{"coverage":0.99},"reason":null,"query_id":null,"notice_s":0}');
CREATE TABLE requests (
        request_id TEXT PRIMARY KEY, ends INTEGER, duty TEXT, answer TEXT NOT NULL, commitment TEXT
    );
INSERT INTO "requests" VALUES('r',1767227100,'keep','{"status":"accepted","reason":"ok","detail":""}','{"request_id":"r","offer":{"offer_id":"o1","start":1767225900,"step_s":300,"baseline_w":[2000.0,2000.0,2000.0,2000.0],"max_reduction_w":[1000.0,1000.0,1000.0,1000.0],"max_ramp_w":1000.0,"valid_until":1767226800,"rebound_cap_w":[],"assumes":{"coverage":0.99},"reason":null,"query_id":null,"notice_s":0},"reduction_w":[1000.0,1000.0,1000.0,1000.0],"metered_w":[null,null,null,null],"state":"accepted","causes":[]}');
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "state" VALUES('controller','{"latest_time":1767225600.0,"wishes":{"setpoint_c":22.0,"away":true,"opt_out":false},"configured_wishes":{"setpoint_c":21.0,"away":false,"opt_out":false},"write_ages_s":{"register 10041":[900,0]},"limit":{"max_import_w":4200.0,"until":1767234600.0},"estimate":{"time":1767225600,"state":[20.5,30.0,0.0],"inputs":[2.0,0.0,0.0],"since":1767225600,"seen":1767225600,"reading_c":20.5,"stuck_k":0.0},"estimate_of":""}');
CREATE INDEX requests_duty ON requests (duty) WHERE duty IS NOT NULL;
CREATE TRIGGER a_rejection_never_replaces_a_promise BEFORE INSERT ON requests
    WHEN NEW.commitment IS NULL AND (SELECT commitment FROM requests WHERE request_id = NEW.request_id) IS NOT NULL
    BEGIN SELECT RAISE(IGNORE); END;
COMMIT;
PRAGMA user_version=1;
