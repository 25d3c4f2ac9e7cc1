CREATE TABLE `holdfast_idempotency` (
  `key_digest` varchar(64) NOT NULL,
  `format_version` bigint(20) NOT NULL,
  `fingerprint` varchar(64) NOT NULL,
  `attempt` bigint(20) NOT NULL,
  `created_at` bigint(20) NOT NULL,
  `aggregates` longtext NOT NULL,
  PRIMARY KEY (`key_digest`),
  KEY `holdfast_idempotency_age` (`created_at`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `holdfast_idempotency` VALUES
('8b05d9fe719500b3726b15b71501137f61211001a3eb151dd62bd6739f56626a',1,'79f0f1c9f5d2cb0762407dc77b92626bb970c14288c7e789552c7e840bf94b0f',1009745413989403622,1797848534661352,'[[\"specimen\",[\"0194cafe-0000-7000-8000-000000000001\"]]]');
CREATE TABLE `holdfast_migrations` (
  `version` varchar(255) NOT NULL,
  `applied_at` bigint(20) DEFAULT NULL,
  `checksum` varchar(64) DEFAULT NULL,
  `unfinished` varchar(4) DEFAULT NULL,
  PRIMARY KEY (`version`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `holdfast_migrations` VALUES
('m20260101_000000_shelves',1797848534,'9088553528eb3fd23351e73d2716fd43b3904a22ee6fa808e846a4e14091da15',NULL);
CREATE TABLE `holdfast_outbox` (
  `seq` bigint(20) NOT NULL AUTO_INCREMENT,
  `format_version` bigint(20) NOT NULL,
  `id` varchar(36) NOT NULL,
  `event_type` varchar(200) NOT NULL,
  `aggregate_type` longtext NOT NULL,
  `aggregate_id` longtext NOT NULL,
  `aggregate_version` bigint(20) DEFAULT NULL,
  `occurred_at` bigint(20) NOT NULL,
  `headers` longtext NOT NULL,
  `payload` longtext NOT NULL,
  `stream` bigint(20) NOT NULL,
  `state` bigint(20) NOT NULL DEFAULT 0,
  `attempts` bigint(20) NOT NULL DEFAULT 0,
  `due_at` bigint(20) NOT NULL DEFAULT 0,
  `claim` bigint(20) DEFAULT NULL,
  `last_error` longtext DEFAULT NULL,
  PRIMARY KEY (`seq`),
  KEY `holdfast_outbox_state` (`state`,`seq`),
  KEY `holdfast_outbox_stream` (`stream`,`state`,`seq`)
) ENGINE=InnoDB AUTO_INCREMENT=4 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `holdfast_outbox` VALUES
(1,1,'01a2981f-8e84-7088-b1fa-a971afb22538','Seen','Specimen','0194cafe-0000-7000-8000-000000000001',1,1797848534661606,'{\"trace\":\"7\"}','{\"by\":\"Ada\"}',1784497960488713548,2,0,1797848534669334,NULL,NULL),
(2,1,'01a2981f-8e84-7088-b1fa-a972eb2d3955','Seen','Specimen','0194cafe-0000-7000-8000-000000000001',1,1797848534661606,'{\"trace\":\"7\"}','{\"by\":\"Bo\"}',1784497960488713548,1,1,1797848534668601,NULL,'refused'),
(3,1,'01a2981f-8e84-7088-b1fa-a9731a5e90bf','Seen','Specimen','0194cafe-0000-7000-8000-000000000001',1,1797848534661606,'{\"trace\":\"7\"}','{\"by\":\"Cy\"}',1784497960488713548,0,0,0,NULL,NULL);
CREATE TABLE `seaql_migrations` (
  `version` varchar(255) NOT NULL,
  `applied_at` bigint(20) NOT NULL,
  PRIMARY KEY (`version`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `seaql_migrations` VALUES
('m00000000_000001_holdfast_outbox_v1',1797848534),
('m00000000_000002_holdfast_idempotency_v1',1797848534),
('m20260101_000000_shelves',1797848534);
CREATE TABLE `shelf` (
  `id` int(11) NOT NULL,
  `name` varchar(50) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `shelf` VALUES
(1,'café; it\'s');
CREATE TABLE `specimen` (
  `id` binary(16) NOT NULL,
  `version` bigint(20) NOT NULL,
  `flag` tinyint(1) NOT NULL,
  `whole` bigint(20) NOT NULL,
  `real` double NOT NULL,
  `money` decimal(10,2) NOT NULL,
  `words` varchar(255) NOT NULL,
  `absent` varchar(255) DEFAULT NULL,
  `bytes` longblob NOT NULL,
  `day` date NOT NULL,
  `clock` time(6) NOT NULL,
  `wall` datetime(6) NOT NULL,
  `instant` datetime(6) NOT NULL,
  `moment` datetime(6) NOT NULL,
  `json` longtext CHARACTER SET utf8mb4 COLLATE utf8mb4_bin NOT NULL CHECK (json_valid(`json`)),
  `phase` varchar(255) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `specimen` VALUES
(0x0194CAFE000070008000000000000001,1,1,-9223372036854775808,0.30000000000000004,-1234.50,'it\'s café 😀',NULL,0x007FFF,'2026-02-03','04:05:06.789012','2026-02-03 04:05:06.789012','2026-02-03 04:05:06.789012','2026-02-03 04:05:06.000000','{\"a\":[1,2.5,null,\"é\"]}','DriedOut');
CREATE TABLE `specimen_step` (
  `specimen_id` binary(16) NOT NULL,
  `place` int(11) NOT NULL,
  `words` varchar(255) NOT NULL,
  PRIMARY KEY (`specimen_id`,`place`),
  CONSTRAINT `fk-specimen_step-specimen_id` FOREIGN KEY (`specimen_id`) REFERENCES `specimen` (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO `specimen_step` VALUES
(0x0194CAFE000070008000000000000001,0,'press'),
(0x0194CAFE000070008000000000000001,1,'dry');
